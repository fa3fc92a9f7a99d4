package spark_sketches.operator.builtins

import org.apache.spark.sql.catalyst.expressions._
import org.apache.spark.sql.catalyst.expressions.aggregate.HyperLogLogPlusPlus
import org.apache.spark.sql.catalyst.util.HyperLogLogPlusPlusHelper
import org.apache.spark.sql.types._

import spark_sketches.encoding.{Hasher, ValueClass, Xxh64Hasher}
import spark_sketches.sketches.base.{Sketch, ValueRecipe}
import spark_sketches.sketches.hyperloglog.HyperLogLog
import spark_sketches.sql.{Answer, SketchAggregate}
import spark_sketches.sql.declarations.Call

/**
 * Runs `approx_count_distinct` on our HyperLogLog, which fills the same registers when it is given Spark's hash.
 * Spark's own code then estimates the count from them, so the answer is the same.
 */
object ApproxCountDistinct {
  final val Seed = 42L
  final val RegistersPerWord = 10
  final val RegisterBits = 6

  /** Our aggregate with the same answer as this call, if there is one. */
  def twin(function: HyperLogLogPlusPlus): Option[SketchAggregate] = {
    val column = function.child
    val input = column.dataType match {
      case LongType | TimestampType | TimestampNTZType | DoubleType | StringType | BinaryType => Some(column -> Words)
      case ByteType | ShortType | IntegerType | DateType => Some(column -> Ints)
      case other if isHashedAlike(other) =>
        val hash = XxHash64(Seq(column), Seed)
        Some((if (column.nullable) If(IsNotNull(column), hash, Literal(null, LongType)) else hash) -> Hashes)
      case _ => None
    }
    for {
      (value, form) <- input
      precision <- (4 to 20).find(bits => (1 << bits) / RegistersPerWord + 1 == function.aggBufferAttributes.length)
    } yield {
      val call = Call(function.prettyName, List(function.relativeSD.toString))
      SketchAggregate(value, ApproxCountRecipe(precision, form), ApproxCountAnswer(function.relativeSD), call)
    }
  }

  /**
   * Whether `xxhash64` hashes this type as `approx_count_distinct` does. It refuses maps, and may differ for others.
   */
  private def isHashedAlike(dataType: DataType): Boolean = dataType match {
    case _: NumericType | _: DayTimeIntervalType | _: YearMonthIntervalType | BooleanType | NullType => true
    case DateType | TimestampType | TimestampNTZType | StringType | BinaryType => true
    case ArrayType(element, _) => isHashedAlike(element)
    case StructType(fields) => fields.forall(field => isHashedAlike(field.dataType))
    case _ => false
  }

  /** What a column holds, and so how it is hashed. */
  sealed abstract class Form extends Serializable { def hasher: Hasher }
  case object Words extends Form { def hasher: Hasher = Xxh64Hasher }
  case object Ints extends Form { def hasher: Hasher = IntHasher }
  case object Hashes extends Form { def hasher: Hasher = NoHasher }
}

/** Builds a HyperLogLog with Spark's hash and seed. */
final case class ApproxCountRecipe(precision: Int, form: ApproxCountDistinct.Form) extends ValueRecipe {
  def seed: Long = ApproxCountDistinct.Seed

  protected def emptySketch(valueClass: ValueClass): Sketch = {
    val sketch = new HyperLogLog(precision)
    sketch.hasher = form.hasher
    sketch
  }
}

/** Packs the registers as Spark's buffer holds them, and has Spark estimate the count. */
final case class ApproxCountAnswer(relativeSD: Double) extends Answer {
  import ApproxCountDistinct.{RegisterBits, RegistersPerWord}

  override def isBuiltIn: Boolean = true
  def dataType(input: DataType): DataType = LongType

  def finisher(input: DataType): Sketch => Any = {
    val helper = new HyperLogLogPlusPlusHelper(relativeSD)
    sketch => {
      val (registers, row) = (sketch.asInstanceOf[HyperLogLog].denseRegisters, new Array[Any](helper.numWords))
      for (index <- row.indices) {
        var word = 0L
        var i = math.min(registers.length, (index + 1) * RegistersPerWord)
        while (i > index * RegistersPerWord) { i -= 1; word = (word << RegisterBits) | registers(i) }
        row(index) = word
      }
      helper.query(new GenericInternalRow(row), 0)
    }
  }
}

/** Spark hashes INT and the narrower types as four bytes, and not as eight. */
object IntHasher extends Hasher {
  def hashLong(word: Long, seed: Long): Long = XXH64.hashInt(word.toInt, seed)

  def hashLongs(words: Array[Long], size: Int, seed: Long): Unit = {
    var i = 0
    while (i < size) { words(i) = hashLong(words(i), seed); i += 1 }
  }
}

/** For words that are hashes already. */
object NoHasher extends Hasher {
  def hashLong(word: Long, seed: Long): Long = word
  def hashLongs(words: Array[Long], size: Int, seed: Long): Unit = ()
}
