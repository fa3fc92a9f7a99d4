package spark_sketches

import scala.collection.mutable.ArrayBuffer

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions.Expression
import org.apache.spark.sql.catalyst.expressions.aggregate.TypedImperativeAggregate
import org.apache.spark.sql.catalyst.trees.UnaryLike
import org.apache.spark.sql.types.DataType

/**
 * Takes the place of a merge of stored sketches in a sliding window frame.
 *
 * Spark keeps a copy of each row while it is in the frame, and shows an aggregate all of them for every frame. This one
 * only lists them, and tells by their identity which have left and which are new. So the frame's bounds stay Spark's
 * business, whatever their type and direction.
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
    if (sketch eq NoSketch) null else finish(sketch)
  }

  private def unreachable = throw new IllegalStateException("a window's buffer never leaves its task")
  def merge(frame: Frame, other: Frame): Frame = unreachable
  def serialize(frame: Frame): Array[Byte] = unreachable
  def deserialize(bytes: Array[Byte]): Frame = unreachable

  def nullable: Boolean = true
  def dataType: DataType = answer.dataType(child.dataType)
  override def prettyName: String = call.name
  override def toAggString(isDistinct: Boolean): String = "sliding_" + call.show(child.toString)

  def withNewMutableAggBufferOffset(offset: Int): SlidingMerge = copy(mutableAggBufferOffset = offset)
  def withNewInputAggBufferOffset(offset: Int): SlidingMerge = copy(inputAggBufferOffset = offset)
  protected def withNewChildInternal(newChild: Expression): SlidingMerge = copy(child = newChild)
}

/**
 * A queue of two stacks, which merges a sliding frame in about three merges a row at any width.
 *
 * New rows are merged into `back`. When a row must leave and `front` is empty, each row left in the queue gets the
 * merge of itself and all after it. The frame's merge is then the top of `front` and `back`.
 */
private final class SketchQueue(feeder: Feeder, valueOf: InternalRow => Any) {
  private val rows = new java.util.ArrayDeque[InternalRow]
  private var front: List[Array[Byte]] = Nil
  private var back = feeder.create()

  def merged(frame: ArrayBuffer[InternalRow]): Sketch =
    if (frame.length <= SketchQueue.MaxPlainRows) frame.foldLeft(feeder.create())(fed)
    else {
      if (frame(0) eq frame(1)) throw new IllegalStateException("this Spark reuses the rows of a window frame")
      dropUntil(frame.head)
      for (i <- rows.size until frame.length) {
        rows.add(frame(i))
        back = fed(back, frame(i))
      }
      front.headOption.fold(back)(Sketch.fromBuffer(_).merge(back))
    }

  private def dropUntil(first: InternalRow): Unit = {
    var mustFlip = false
    while (!rows.isEmpty && (rows.peek ne first)) {
      rows.poll()
      if (front.isEmpty) mustFlip = true else front = front.tail
    }
    if (mustFlip) {
      var later = feeder.create()
      rows.descendingIterator.forEachRemaining { row =>
        later = fed(later, row)
        front ::= later.toBuffer
      }
      back = feeder.create()
    }
  }

  private def fed(sketch: Sketch, row: InternalRow): Sketch = valueOf(row) match {
    case null => sketch
    case value => feeder.feed(sketch, value)
  }
}

private object SketchQueue {

  /** The queue also reads and writes each sketch three times, so a frame this narrow is cheaper merged afresh. */
  private final val MaxPlainRows = 4
}
