package spark_sketches.sql

import org.apache.spark.sql.catalyst.expressions.Expression

import spark_sketches.encoding.{Items, SketchError, ValueClass}
import spark_sketches.sql.declarations.{Declaration, Signature, ValueColumn}

/** Gives a Python UDF what the kernel's own functions have: checks of its arguments at analysis, and a description. */
final class PythonGuard(json: String) {
  private val declaration = Declaration.parse(json)
  val signature: Signature = declaration.signature

  /** The function that checks a call, and hands its arguments to the UDF. */
  def around(udf: Seq[Expression] => Expression): SqlFunction = new SqlFunction(declaration)({ call =>
    signature.arguments.collect { case ValueColumn(name) => refuseCollated(Items.of(call(name).dataType).valueClass) }
    udf(call.expressions)
  })

  /** The function that says why this Spark cannot run it. */
  def unavailable(reason: String): SqlFunction = new SqlFunction(declaration)(_ => signature.refuse(reason))

  private def refuseCollated(valueClass: ValueClass): Unit =
    if (valueClass.collation.isEmpty) valueClass.members.foreach(refuseCollated)
    else throw new SketchError(s"it runs in Python, which cannot compare values of $valueClass")
}
