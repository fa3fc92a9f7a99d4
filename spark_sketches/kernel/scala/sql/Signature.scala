package spark_sketches

import java.math.BigDecimal

import scala.annotation.tailrec

import org.apache.spark.sql.AnalysisException
import org.apache.spark.sql.catalyst.expressions.{Cast, Expression, NamedArgumentExpression, RuntimeReplaceable}
import org.apache.spark.sql.types._

/** A function's columns, each a value or a sketch, and then its optional constant parameters. */
final case class Signature(name: String, columns: Seq[String], parameters: Seq[Parameter]) {
  def refuse(reason: String): Nothing = throw new AnalysisException(
    "DATATYPE_MISMATCH.TYPE_CHECK_FAILURE_WITH_HINT",
    Map("sqlExpr" -> name, "msg" -> reason, "hint" -> ""))

  /** Returns the columns, and the parameters that were given. */
  def check(arguments: Seq[Expression]): (Seq[Expression], Seq[BigDecimal]) = {
    if (arguments.length < columns.length || arguments.length > columns.length + parameters.length) {
      val usage = columns.mkString(", ") + parameters.map(" [, " + _.name).mkString + "]" * parameters.length
      refuse(s"the call is $name($usage), and ${arguments.length} arguments were given")
    }
    val checked = columns.zip(arguments).map {
      case (_, _: NamedArgumentExpression) => refuse("arguments are given by position, not by name")
      case ("x", value) => value
      case (_, sketch) if sketch.dataType == BinaryType => sketch
      case (_, sketch) if sketch.dataType == NullType => Cast(sketch, BinaryType)
      case (_, other) => refuse(s"a sketch is BINARY, as hll_agg gives, and ${other.sql} is ${other.dataType.sql}")
    }
    (checked, parameters.zip(arguments.drop(columns.length)).map((constant _).tupled))
  }

  private def constant(parameter: Parameter, argument: Expression): BigDecimal = {
    @tailrec def evaluable(expression: Expression): Expression =
      if (!expression.exists(_.isInstanceOf[RuntimeReplaceable])) expression
      else evaluable(expression.transform { case shorthand: RuntimeReplaceable => shorthand.replacement })
    val expression = evaluable(argument)
    if (!expression.foldable) refuse(s"${parameter.name} must be a constant, given by position, not ${argument.sql}")
    val value = expression.eval()
    val number = expression.dataType match {
      case ByteType | ShortType | IntegerType | LongType if value != null => Some(new BigDecimal(value.toString))
      case _: NumericType if !parameter.whole => scala.util.Try(new BigDecimal(value.toString)).toOption
      case _ => None
    }
    number.filter(n => n.doubleValue >= parameter.lowest && n.doubleValue <= parameter.highest).getOrElse {
      def show(limit: Double) =
        if (parameter.whole) limit.toLong.toString else BigDecimal.valueOf(limit).stripTrailingZeros.toPlainString
      refuse(s"${parameter.name} must be a ${if (parameter.whole) "whole " else ""}number from " +
        s"${show(parameter.lowest)} to ${show(parameter.highest)}, not ${argument.sql}")
    }
  }
}
