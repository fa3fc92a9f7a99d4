package spark_sketches

import scala.util.Try

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.analysis.TypeCheckResult
import org.apache.spark.sql.catalyst.expressions.{Expression, Literal}
import org.apache.spark.sql.catalyst.expressions.aggregate.TypedImperativeAggregate
import org.apache.spark.sql.catalyst.trees.UnaryLike
import org.apache.spark.sql.catalyst.util.GenericArrayData
import org.apache.spark.sql.types._

/** Which sketch to build. Kind 0 builds none, and merges stored ones. */
final case class Recipe(kind: Int, size: Long = 0, seed: Option[Long] = None) {
  def merges: Boolean = kind == 0
}

/** Makes one recipe's sketches, and feeds them values of one type. Not for two threads at once. */
final class Feeder(recipe: Recipe, dataType: DataType) {
  private val scratch = new Writer
  private val countsEvents = recipe.kind == Sketch.MorrisKind
  // Morris needs no equality. It takes any type, and looks only at values that are cheap to look at.
  val items: Items = if (!countsEvents) Items.of(dataType)
  else {
    val simple = Try(Items.of(dataType)).filter(_.valueClass.code < ValueClass.Collated)
    simple.getOrElse(new WordItems("integer", _ => 0, identity))
  }

  def create(): Sketch = if (recipe.merges) NoSketch
  else if (countsEvents) new Morris(recipe.size, recipe.seed)
  else {
    val sketch = recipe.kind match {
      case Sketch.CvmKind => new CVM(recipe.size.toInt, items.valueClass)
      case Sketch.KMinKind => new KMin(recipe.size.toInt)
      case Sketch.HyperLogLogKind => new HyperLogLog(recipe.size.toInt)
      case Sketch.MisraGriesKind => new MisraGries(recipe.size.toInt, items.valueClass)
    }
    sketch.seed = recipe.seed.getOrElse(0L)
    sketch.valueClass = items.valueClass
    sketch
  }

  /** Returns the sketch that has taken in the value, which is not NULL. */
  def feed(sketch: Sketch, value: Any): Sketch =
    if (recipe.merges) sketch.merge(Sketch.fromBytes(value.asInstanceOf[Array[Byte]]))
    else { items.feed(sketch, value, scratch); sketch }
}

/** What an aggregate makes of its sketch. */
sealed trait Answer
case object Count extends Answer
case object StoredSketch extends Answer
case object FrequentItems extends Answer

/** How a call was written, for column names and plans. */
final case class Call(name: String, parameters: Seq[String]) {
  def show(argument: String): String = (argument +: parameters).mkString(s"$name(", ", ", ")")
}

/** Parameters are plain fields, because `pivot` wraps every child of an aggregate in a condition. */
final case class SketchAggregate(
    child: Expression,
    recipe: Recipe,
    answer: Answer,
    call: Call,
    mutableAggBufferOffset: Int = 0,
    inputAggBufferOffset: Int = 0)
    extends TypedImperativeAggregate[Sketch] with UnaryLike[Expression] {

  @transient private lazy val feeder = new Feeder(recipe, child.dataType)

  def createAggregationBuffer(): Sketch = feeder.create()

  def update(sketch: Sketch, row: InternalRow): Sketch = child.eval(row) match {
    case null => sketch
    case value => feeder.feed(sketch, value)
  }

  def merge(sketch: Sketch, other: Sketch): Sketch = sketch.merge(other)

  def eval(sketch: Sketch): Any = (answer, sketch) match {
    case (_, NoSketch) => null
    case (Count, _) => sketch.count
    case (FrequentItems, counters: MisraGries) => new GenericArrayData(counters.ranked { (word, item, count) =>
        val value = feeder.items match {
          case words: WordItems => words.decode(word)
          case strings: ByteItems => strings.decode(item)
        }
        InternalRow(value, count, count + counters.subtracted)
      })
    case _ => sketch.toBytes
  }

  // Streaming checkpoints keep these bytes, so they are the stored format and nothing cheaper.
  def serialize(sketch: Sketch): Array[Byte] = sketch.toBytes
  def deserialize(bytes: Array[Byte]): Sketch = if (bytes.isEmpty) NoSketch else Sketch.fromBytes(bytes)

  def nullable: Boolean = recipe.merges

  def dataType: DataType = answer match {
    case Count => LongType
    case StoredSketch => BinaryType
    case FrequentItems => ArrayType(
        new StructType().add("item", child.dataType, nullable = false)
          .add("lower", LongType, nullable = false).add("upper", LongType, nullable = false),
        containsNull = false
      )
  }

  /** What a correlated subquery gives when no row matches. */
  override def defaultResult: Option[Literal] =
    if (recipe.merges) None else Some(Literal(eval(createAggregationBuffer()), dataType))

  override def checkInputDataTypes(): TypeCheckResult =
    try {
      def hasSortKeys(valueClass: ValueClass): Boolean =
        valueClass.collation.contains("ICU") || valueClass.members.exists(hasSortKeys)
      val valueClass = feeder.items.valueClass
      if (recipe.kind == Sketch.MisraGriesKind && hasSortKeys(valueClass)) {
        throw new SketchError(
          s"${call.name} cannot give back values of $valueClass: use the collation UTF8_LCASE or UTF8_BINARY")
      }
      TypeCheckResult.TypeCheckSuccess
    } catch { case refusal: SketchError => TypeCheckResult.TypeCheckFailure(refusal.getMessage) }

  override def prettyName: String = call.name
  override def sql(isDistinct: Boolean): String = call.show((if (isDistinct) "DISTINCT " else "") + child.sql)
  override def sql: String = sql(isDistinct = false)
  override def toAggString(isDistinct: Boolean): String = call.show((if (isDistinct) "distinct " else "") + child)
  override def toString: String = toAggString(isDistinct = false)

  def withNewMutableAggBufferOffset(offset: Int): SketchAggregate = copy(mutableAggBufferOffset = offset)
  def withNewInputAggBufferOffset(offset: Int): SketchAggregate = copy(inputAggBufferOffset = offset)
  protected def withNewChildInternal(newChild: Expression): SketchAggregate = copy(child = newChild)
}
