package spark_sketches.sql

import org.apache.spark.sql.catalyst.analysis.TypeCheckResult.TypeCheckFailure
import org.apache.spark.sql.catalyst.expressions.{Expression, ExpressionInfo}

import spark_sketches.encoding.SketchError
import spark_sketches.sql.declarations.{Arguments, Declaration, Signature}

/** One SQL function: its declaration, and the expression that a call becomes. `build` may throw `SketchError`. */
final class SqlFunction(declaration: Declaration)(build: Arguments => Expression) {
  val signature: Signature = declaration.signature
  def name: String = signature.name

  val builder: Seq[Expression] => Expression = { expressions =>
    try checked(build(signature.bind(expressions)))
    catch { case refusal: SketchError => signature.refuse(refusal.getMessage) }
  }

  /** Spark would make this check later, and put its own words and the query's plan around the reason. */
  private def checked(built: Expression): Expression = built match {
    case _: SketchAggregate | _: SketchFrequency =>
      built.checkInputDataTypes() match {
        case TypeCheckFailure(reason) => signature.refuse(reason)
        case _ => built
      }
    case _ => built
  }

  def info(database: Option[String] = None): ExpressionInfo = {
    // Spark checks these headings and their indentation.
    def section(heading: String, lines: Seq[String]) =
      if (lines.isEmpty) "" else lines.mkString(s"\n    $heading:\n      ", "\n      ", "\n  ")
    val summary = s"$signature - ${declaration.text}"
    val arguments = section("Arguments", signature.arguments.map(each => s"* ${each.name} - ${each.description}"))
    val example =
      if (declaration.example.isEmpty) Nil else Seq(s"> SELECT ${declaration.example};", s" ${declaration.result}")
    val examples = section("Examples", example)
    new ExpressionInfo(
      getClass.getName,
      database.orNull,
      name,
      summary,
      arguments,
      examples,
      "",
      "",
      "",
      "",
      "scala_udf")
  }
}
