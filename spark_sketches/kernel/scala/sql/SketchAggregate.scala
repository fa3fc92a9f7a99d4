package spark_sketches.sql

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.analysis.TypeCheckResult
import org.apache.spark.sql.catalyst.expressions.{Expression, Literal}
import org.apache.spark.sql.catalyst.expressions.aggregate.TypedImperativeAggregate
import org.apache.spark.sql.catalyst.trees.UnaryLike
import org.apache.spark.sql.types.DataType

import spark_sketches.encoding.{SketchError, Wire}
import spark_sketches.sketches.{Morris, Stored}
import spark_sketches.sketches.base.{HashList, HashSketch, NoSketch, Recipe, Sketch, ValueRecipe}
import spark_sketches.sql.declarations.Call

/**
 * Every sketch aggregate: the `recipe` builds a group's sketch, and the `answer` turns that into the result.
 *
 * Parameters are plain fields and not children, because `pivot` wraps every child of an aggregate in a condition.
 */
final case class SketchAggregate(
    child: Expression,
    recipe: Recipe,
    answer: Answer,
    call: Call,
    mutableAggBufferOffset: Int = 0,
    inputAggBufferOffset: Int = 0)
    extends TypedImperativeAggregate[Sketch] with UnaryLike[Expression] {

  @transient private lazy val feeder = recipe.feeder(child.dataType)
  @transient private lazy val finish = answer.finisher(valueType)

  def createAggregationBuffer(): Sketch = feeder.create()

  def update(sketch: Sketch, row: InternalRow): Sketch = child.eval(row) match {
    case null => sketch
    case value => feeder.feed(sketch, value)
  }

  def merge(sketch: Sketch, other: Sketch): Sketch = sketch.merge(other)

  def eval(sketch: Sketch): Any = if (answer.isBuiltIn) finish(sketch)
  else if (sketch eq NoSketch) null
  else {
    // A sketch of values must pass the uniformity check, which `count` runs itself. A merge of stored ones need not.
    if (!nullable && answer != Answer.Count) sketch.checkUniform()
    finish(sketch)
  }

  // Streaming checkpoints keep these bytes, so a counter's coins are tossed first. No stream's answer is `Untossed`.
  def serialize(sketch: Sketch): Array[Byte] = sketch match {
    case counter: Morris if answer != Answer.Untossed => counter.toBytes
    case other => other.toBuffer
  }

  def deserialize(bytes: Array[Byte]): Sketch =
    if (HashList.isList(bytes, Wire.Start, bytes.length))
      HashList.addTo(feeder.create().asInstanceOf[HashSketch], bytes)
    else Stored.fromBuffer(bytes)

  def nullable: Boolean = !recipe.isInstanceOf[ValueRecipe] && !answer.isBuiltIn
  def dataType: DataType = answer.dataType(valueType)

  private def valueType =
    if (recipe.isInstanceOf[WeightedRecipe]) Weighted.valueType(child.dataType) else child.dataType

  /** What a correlated subquery gives when no row matches. */
  override def defaultResult: Option[Literal] =
    if (nullable) None else Some(Literal(eval(createAggregationBuffer()), dataType))

  override def checkInputDataTypes(): TypeCheckResult =
    try {
      recipe.feeder(child.dataType)
      TypeCheckResult.TypeCheckSuccess
    } catch { case refusal: SketchError => TypeCheckResult.TypeCheckFailure(refusal.getMessage) }

  override def prettyName: String = call.name
  override def sql(isDistinct: Boolean): String = show(if (isDistinct) "DISTINCT " else "", _.sql)
  override def sql: String = sql(isDistinct = false)
  override def toAggString(isDistinct: Boolean): String = show(if (isDistinct) "distinct " else "", _.toString)
  override def toString: String = toAggString(isDistinct = false)

  private def show(prefix: String, text: Expression => String): String = child match {
    case Weighted(value, weight) =>
      call.copy(constants = call.constants :+ s"weight => ${text(weight)}").show(prefix + text(value))
    case _ => call.show(prefix + text(child))
  }

  def withNewMutableAggBufferOffset(offset: Int): SketchAggregate = copy(mutableAggBufferOffset = offset)
  def withNewInputAggBufferOffset(offset: Int): SketchAggregate = copy(inputAggBufferOffset = offset)
  protected def withNewChildInternal(newChild: Expression): SketchAggregate = copy(child = newChild)
}
