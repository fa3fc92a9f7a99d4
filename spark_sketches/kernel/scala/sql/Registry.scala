package spark_sketches.sql

import org.apache.spark.sql.catalyst.expressions.{Expression, Literal}
import org.apache.spark.sql.catalyst.trees.CurrentOrigin

import spark_sketches.sketches.{
  CVM,
  CvmRecipe,
  KMin,
  KMinRecipe,
  MergeRecipe,
  MisraGries,
  MisraGriesRecipe,
  Morris,
  MorrisRecipe,
  TallyRecipe
}
import spark_sketches.sketches.base.{Coins, Recipe}
import spark_sketches.sketches.datasketches.{
  DataSketchesHll,
  DataSketchesHllRecipe,
  DataSketchesTheta,
  DataSketchesThetaRecipe
}
import spark_sketches.sketches.hyperloglog.{HyperLogLog, HyperLogLogRecipe}
import spark_sketches.sketches.pcsa.{PCSA, PcsaRecipe}
import spark_sketches.sketches.statistics.Intervals
import spark_sketches.sql.declarations.{Arguments, Declaration, Signature}
import spark_sketches.versions.Build

/** The expression that a call of each SQL function becomes. declarations.py declares the functions. */
object Registry {
  private type Builder = Arguments => Expression

  private val builders: Map[String, Builder] = Map[String, Builder](
    "morris_count" -> aggregate(morris, Answer.Count),
    "morris_agg" -> aggregate(morris, Answer.StoredSketch),
    "frequent_items" -> (call => counting(call, call.int("k"), Answer.FrequentItems())),
    "misra_gries_agg" -> (call => counting(call, call.int("k"), Answer.StoredSketch)),
    "top_items" -> { call =>
      val k = if (call.has("k")) call.int("k") else MisraGries.kForTop(call.int("n"))
      counting(call, k, Answer.FrequentItems(call.int("n")))
    },
    "datasketches_hll_agg" ->
      aggregate(call => DataSketchesHllRecipe(size(call, "lg_k", DataSketchesHll.lgKFor)), Answer.StoredSketch),
    "datasketches_theta_agg" ->
      aggregate(call => DataSketchesThetaRecipe(size(call, "lg_k", DataSketchesTheta.lgKFor)), Answer.StoredSketch),
    "sketch_merge_agg" -> (combining(_, MergeRecipe()(Coins.querySeed()))),
    "sketch_and_agg" -> (combining(_, TallyRecipe(None))),
    "sketch_at_least_agg" -> (call => combining(call, TallyRecipe(Some(call.int("n"))))),
    "sketch_merge" -> (call => SketchMerge(call("a"), call("b"), Coins.querySeed())),
    "sketch_and" -> (call => SketchAnd(call("a"), call("b"))),
    "sketch_and_not" -> (call => SketchAndNot(call("a"), call("b"))),
    "sketch_empty" -> (_ => SketchEmpty()),
    "sketch_estimate" -> (call => SketchEstimate(call("s"))),
    "sketch_frequency" -> (call => SketchFrequency(call("s"), call("item"))),
    "sketch_bounds" -> (call => asking(call, Question.CountBounds(z(call)))),
    "sketch_intersection" -> (call => asking(call, Question.Intersection(z(call)))),
    "sketch_difference" -> (call => asking(call, Question.Difference(z(call)))),
    "sketch_ratio" -> (call => asking(call, Question.Ratio(z(call)))),
    "sketch_jaccard" -> (asking(_, Question.Jaccard)),
    "sketch_top_items" -> (call => asking(call, Question.TopItems(call.int("n")))),
    "sketch_sample" -> (asking(_, Question.Sample)),
    "sketch_describe" -> (asking(_, Question.Describe))
  ) ++
    distinct("hll", "precision", HyperLogLog.precisionFor, HyperLogLogRecipe) ++
    distinct("pcsa", "precision", PCSA.precisionFor, PcsaRecipe) ++
    distinct("kmin", "k", KMin.kFor, KMinRecipe) ++
    distinct("cvm", "capacity", CVM.capacityFor, CvmRecipe)

  val functions: Seq[SqlFunction] = {
    val declared =
      Build.Functions.map(Declaration.parse).map(each => new SqlFunction(each)(builders(each.signature.name)))
    val text = "Gives the kernel's version, and the Spark that it was built for."
    val version =
      Declaration(Signature("spark_sketches_kernel", Nil, 0), text, "spark_sketches_kernel()", Build.Description)
    declared :+ new SqlFunction(version)(_ => Literal(Build.Description))
  }

  /** The aggregate that gives a count, and the one that gives the sketch. */
  private def distinct(prefix: String, sizeName: String, forError: Double => Int, recipe: (Int, Long) => Recipe) = {
    def recipeOf(call: Arguments) = recipe(size(call, sizeName, forError), call.long("seed"))
    Map(
      s"${prefix}_count_distinct" -> aggregate(recipeOf, Answer.Count),
      s"${prefix}_agg" -> aggregate(recipeOf, Answer.StoredSketch))
  }

  private def size(call: Arguments, name: String, forError: Double => Int): Int =
    if (call.has("error")) forError(call.double("error")) else call.int(name)

  private def morris(call: Arguments): Recipe = {
    val base = if (call.has("error")) Morris.baseFor(call.double("error")) else call.double("base")
    // The call's position in the query's text gives it other coins than another call that counts the same.
    val querySeed = Coins.mix(Coins.querySeed(), CurrentOrigin.get.startIndex.getOrElse(0).toLong)
    MorrisRecipe(Morris.billionthsOf(base), if (call.has("seed")) Some(call.long("seed")) else None)(querySeed)
  }

  private def aggregate(recipe: Arguments => Recipe, answer: Answer): Builder =
    call => SketchAggregate(call("x"), recipe(call), answer, call.call)

  private def counting(call: Arguments, k: Int, answer: Answer): Expression =
    if (call.has("weight")) SketchAggregate(Weighted(call("x"), call("weight")), WeightedRecipe(k), answer, call.call)
    else SketchAggregate(call("x"), MisraGriesRecipe(k), answer, call.call)

  private def combining(call: Arguments, recipe: Recipe): Expression =
    SketchAggregate(call("s"), recipe, Answer.StoredSketch, call.call)

  private def asking(call: Arguments, question: Question): Expression =
    SketchQuestion(call.sketches, question, call.call, PythonWorker.ofSession)

  private def z(call: Arguments): Double = Intervals.normalQuantile(call.double("confidence"))
}
