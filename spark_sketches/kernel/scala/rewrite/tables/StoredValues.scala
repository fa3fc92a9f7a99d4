package spark_sketches.rewrite.tables

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions.{Expression, ExprId, Literal, UnaryExpression}
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenFallback
import org.apache.spark.sql.types.DataType

import spark_sketches.encoding.{Envelope, SketchError}
import spark_sketches.sketches.Stored
import spark_sketches.sketches.base.Recipe
import spark_sketches.sql.{Answer, SketchAggregate}
import spark_sketches.sql.declarations.Call

/** A stored measure. Merges and sums would skip a NULL, which in a current part can only be damage. */
private final case class Undamaged(child: Expression, table: String) extends UnaryExpression with CodegenFallback {
  def dataType: DataType = child.dataType
  override def nullable: Boolean = false

  override def eval(row: InternalRow): Any = child.eval(row) match {
    case null => throw damaged("a row has lost a measure")
    case sketch: Array[Byte] =>
      try Envelope.unseal(sketch)
      catch { case error: SketchError => throw damaged(error.getMessage) }
      sketch
    case value => value
  }

  private def damaged(cause: String) = new SketchError(
    s"the synced table $table is damaged ($cause): take it out of spark.sketches.tables, and sync it into a new place")

  protected def withNewChildInternal(newChild: Expression): Undamaged = copy(child = newChild)
}

/** The value that the query's own listing gives a partition column, for the files of the part that `child` names. */
private final case class PartitionValue(child: Expression, values: Map[String, Any], dataType: DataType)
    extends UnaryExpression with CodegenFallback {
  override def nullable: Boolean = true
  override protected def nullSafeEval(part: Any): Any = values.getOrElse(part.toString, null)
  override protected def flatArguments: Iterator[Any] = Iterator(child)
  protected def withNewChildInternal(newChild: Expression): PartitionValue = copy(child = newChild)
}

/**
 * What a sketch aggregate gives, from the merged sketch of its values, or from NULL if there were no rows. The merged
 * one may be larger than the aggregate's, and is then cut to its size.
 *
 * @param callId the `resultId` of the call that it stands for, by which `explain` finds it
 */
private[rewrite] final case class SketchResult(
    child: Expression,
    recipe: Recipe,
    answer: Answer,
    valueType: DataType,
    callId: ExprId)
    extends UnaryExpression with CodegenFallback {
  @transient private lazy val aggregate =
    SketchAggregate(Literal(null, valueType), recipe, answer, Call(prettyName, Nil))

  def dataType: DataType = aggregate.dataType
  override def nullable: Boolean = false

  override def eval(row: InternalRow): Any = {
    val sketch = aggregate.createAggregationBuffer()
    for (merged <- Option(child.eval(row))) sketch.absorb(Stored.fromBytes(merged.asInstanceOf[Array[Byte]]))
    aggregate.eval(sketch)
  }

  protected def withNewChildInternal(newChild: Expression): SketchResult = copy(child = newChild)
}
