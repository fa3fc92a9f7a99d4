package spark_sketches.operator.window

import scala.collection.mutable.ArrayBuffer

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions.Expression
import org.apache.spark.sql.catalyst.expressions.aggregate.TypedImperativeAggregate
import org.apache.spark.sql.catalyst.trees.UnaryLike
import org.apache.spark.sql.types.DataType

import spark_sketches.sketches.base.{NoSketch, Recipe}
import spark_sketches.sql.Answer
import spark_sketches.sql.declarations.Call

/**
 * Takes the place of a merge of stored sketches in a sliding window frame.
 *
 * For each frame, Spark passes an aggregate all of the frame's rows, and a row stays the same object while it is in the
 * frame. This aggregate only lists them, and `SketchQueue` tells by identity which have left and which are new. So
 * Spark still computes the frame's bounds, whatever their type and direction.
 */
final case class SlidingMerge(
    child: Expression,
    recipe: Recipe,
    answer: Answer,
    call: Call,
    mutableAggBufferOffset: Int = 0,
    inputAggBufferOffset: Int = 0)
    extends TypedImperativeAggregate[ArrayBuffer[InternalRow]] with UnaryLike[Expression] {

  private type Frame = ArrayBuffer[InternalRow]

  @transient private lazy val finish = answer.finisher(child.dataType)
  @transient private lazy val queue = new SketchQueue(recipe.feeder(child.dataType), child.eval)

  def createAggregationBuffer(): Frame = new ArrayBuffer
  def update(frame: Frame, row: InternalRow): Frame = frame += row

  def eval(frame: Frame): Any = {
    val sketch = queue.merged(frame)
    if ((sketch eq NoSketch) && !answer.isBuiltIn) null else finish(sketch)
  }

  private def unreachable = throw new IllegalStateException("a window's buffer never leaves its task")
  def merge(frame: Frame, other: Frame): Frame = unreachable
  def serialize(frame: Frame): Array[Byte] = unreachable
  def deserialize(bytes: Array[Byte]): Frame = unreachable

  def nullable: Boolean = !answer.isBuiltIn
  def dataType: DataType = answer.dataType(child.dataType)
  override def prettyName: String = call.name
  override def toAggString(isDistinct: Boolean): String = "sliding_" + call.show(child.toString)

  def withNewMutableAggBufferOffset(offset: Int): SlidingMerge = copy(mutableAggBufferOffset = offset)
  def withNewInputAggBufferOffset(offset: Int): SlidingMerge = copy(inputAggBufferOffset = offset)
  protected def withNewChildInternal(newChild: Expression): SlidingMerge = copy(child = newChild)
}
