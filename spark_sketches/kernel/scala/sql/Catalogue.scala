package spark_sketches

import java.math.BigDecimal

import org.apache.spark.sql.catalyst.expressions.{Expression, Literal}

/** The SQL functions that the kernel serves. */
object Catalogue {
  import Answer._

  type Builder = Seq[Expression] => Expression

  private val Seed = Parameter("seed", Long.MinValue.toDouble, Long.MaxValue.toDouble)
  private val DefaultSeed = 59L

  val functions: Seq[(String, Builder)] = Seq(
    distinct("hll", HyperLogLogRecipe, HyperLogLog.Precision, 12),
    distinct("kmin", KMinRecipe, KMin.K, 4096),
    distinct("cvm", CvmRecipe, CVM.Capacity, 4096),
    aggregates("morris_count" -> Count, "morris_agg" -> StoredSketch)("x", Morris.Base, Seed) { numbers =>
      MorrisRecipe(Morris.billionthsOf(numbers.headOption.fold(1.0002)(_.doubleValue)), whole(numbers, 1))
    },
    aggregates("frequent_items" -> FrequentItems, "misra_gries_agg" -> StoredSketch)("x", MisraGries.K) { numbers =>
      MisraGriesRecipe(whole(numbers, 0).getOrElse(1000L).toInt)
    },
    aggregates("sketch_merge_agg" -> StoredSketch)("s")(_ => MergeRecipe()),
    scalar("sketch_estimate", "s")(sketches => SketchEstimate(sketches.head)),
    scalar("sketch_merge", "a", "b")(sketches => SketchMerge(sketches(0), sketches(1))),
    scalar("spark_sketches_kernel")(_ => Literal(Build.Description))
  ).flatten

  private def whole(numbers: Seq[BigDecimal], position: Int) = numbers.lift(position).map(_.longValue)

  private def distinct(prefix: String, recipe: (Int, Long) => Recipe, size: Parameter, default: Long) =
    aggregates(s"${prefix}_count_distinct" -> Count, s"${prefix}_agg" -> StoredSketch)("x", size, Seed) { numbers =>
      recipe(whole(numbers, 0).getOrElse(default).toInt, whole(numbers, 1).getOrElse(DefaultSeed))
    }

  private def aggregates(answers: (String, Answer)*)(column: String, parameters: Parameter*)(
      recipe: Seq[BigDecimal] => Recipe): Seq[(String, Builder)] = answers.map { case (name, answer) =>
    name -> { (arguments: Seq[Expression]) =>
      val (columns, numbers) = Signature(name, Seq(column), parameters).check(arguments)
      SketchAggregate(columns.head, recipe(numbers), answer, Call(name, numbers.map(_.toPlainString).toList))
    }
  }

  private def scalar(name: String, columns: String*)(build: Builder): Seq[(String, Builder)] =
    Seq(name -> ((arguments: Seq[Expression]) => build(Signature(name, columns, Nil).check(arguments)._1)))
}
