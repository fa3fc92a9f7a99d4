package spark_sketches.sql

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions.Expression
import org.apache.spark.sql.catalyst.expressions.codegen.{CodeGenerator, CodegenContext, ExprCode}
import org.apache.spark.sql.catalyst.expressions.codegen.Block._
import org.apache.spark.sql.types.DataType

import spark_sketches.encoding.SketchError
import spark_sketches.sketches.{PythonOnlyKind, Stored}
import spark_sketches.sql.declarations.Call

/** Asks a question of each row's sketches, and gives NULL if any is NULL or there is no answer. */
final case class SketchQuestion(children: Seq[Expression], question: Question, call: Call, python: Option[PythonWorker])
    extends Expression {

  def dataType: DataType = question.dataType
  def nullable: Boolean = true

  def answer(cells: Array[Array[Byte]]): AnyRef = (try question.answer(cells.toList.map(Stored.fromBytes))
  catch {
    case kind: PythonOnlyKind =>
      val advice = s"${call.name} reads it in a session where Python has called spark_sketches.register"
      python.getOrElse(throw new SketchError(s"a ${kind.name} sketch exists only in Python: $advice"))
        .answer(call, cells, dataType)
  }).asInstanceOf[AnyRef]

  def eval(row: InternalRow): Any = {
    val cells = children.map(_.eval(row).asInstanceOf[Array[Byte]])
    if (cells.contains(null)) null else answer(cells.toArray)
  }

  protected def doGenCode(ctx: CodegenContext, ev: ExprCode): ExprCode = {
    val (cells, self) = (children.map(_.genCode(ctx)), ctx.addReferenceObj("question", this))
    val found = ctx.freshName("answer")
    ev.copy(code = code"""
      ${cells.map(_.code).reduce(_ + _)}
      boolean ${ev.isNull} = ${cells.map(_.isNull).mkString(" || ")};
      ${CodeGenerator.javaType(dataType)} ${ev.value} = ${CodeGenerator.defaultValue(dataType)};
      if (!${ev.isNull}) {
        Object $found = $self.answer(new byte[][] {${cells.map(_.value).mkString(", ")}});
        ${ev.isNull} = $found == null;
        if (!${ev.isNull}) ${ev.value} = (${CodeGenerator.boxedType(dataType)}) $found;
      }""")
  }

  override def prettyName: String = call.name
  override def sql: String = call.show(children.map(_.sql).mkString(", "))
  override def toString: String = call.show(children.mkString(", "))

  protected def withNewChildrenInternal(newChildren: IndexedSeq[Expression]): SketchQuestion =
    copy(children = newChildren)
}
