package spark_sketches.sql.declarations

import java.math.BigDecimal

import scala.annotation.tailrec
import scala.util.Try

import org.apache.spark.sql.catalyst.expressions.{Cast, EvalMode, Expression, Literal, RuntimeReplaceable}
import org.apache.spark.sql.types._

import spark_sketches.encoding.{Parameter, SketchError}
import spark_sketches.sketches.statistics.Sizing

/** One argument of a SQL function. */
sealed abstract class Argument {
  def name: String

  /** For `DESCRIBE FUNCTION EXTENDED`. */
  def description: String

  /** Returns what the function is to work with, or throws `SketchError`. */
  def check(expression: Expression): Expression
}

final case class ValueColumn(name: String) extends Argument {
  def description: String = "a column of values; NULLs are skipped"
  def check(expression: Expression): Expression = expression
}

final case class SketchColumn(name: String) extends Argument {
  def description: String = "a BINARY sketch"

  def check(expression: Expression): Expression = expression.dataType match {
    case BinaryType => expression
    case NullType => Cast(expression, BinaryType)
    case other =>
      val column = Signature.show(expression)
      val advice =
        if (!other.isInstanceOf[StringType]) ""
        else s". Decode base64, which JSON holds, with unbase64($column), and hexadecimal with unhex($column)"
      throw new SketchError(s"a sketch is BINARY, as hll_agg gives, and $column is ${other.sql}$advice")
  }
}

/** How many times each row counts, as BIGINT. */
final case class WeightColumn(name: String) extends Argument {
  def description: String = "a column of whole numbers: how many times each row counts; NULL or 0 skips it"

  def check(expression: Expression): Expression = expression.dataType match {
    case LongType => expression
    case ByteType | ShortType | IntegerType | NullType => Cast(expression, LongType)
    case decimal: DecimalType if decimal.scale == 0 => Cast(expression, LongType, None, EvalMode.ANSI)
    case other =>
      throw new SketchError(s"$name is a column of whole numbers, and ${Signature.show(expression)} is ${other.sql}")
  }
}

/** A number that is known at analysis. */
final case class Constant(parameter: Parameter, default: Option[Double] = None) extends Argument {
  import parameter.{highest, lowest, whole}

  def name: String = parameter.name
  def description: String =
    if (name == Sizing.Error.name) "in place of the size: 95% of estimates are within this share of the true count"
    else range + default.fold("")(number => s"; ${show(number)} by default")

  private def range = s"a ${if (whole) "whole " else ""}number from ${show(lowest)} to ${show(highest)}"

  private def show(number: Double) =
    if (whole) number.toLong.toString else BigDecimal.valueOf(number).stripTrailingZeros.toPlainString

  def defaultLiteral: Option[Literal] = default.map(number => if (whole) Literal(number.toLong) else Literal(number))

  def check(expression: Expression): Expression = {
    val constant = Constant.evaluable(expression)
    if (!constant.foldable) throw new SketchError(s"$name must be a constant, not ${Signature.show(expression)}")
    val literal = Literal(constant.eval(), constant.dataType)
    val isNumber = literal.dataType match {
      case ByteType | ShortType | IntegerType | LongType => true
      case other => other.isInstanceOf[NumericType] && !whole
    }
    val number = if (isNumber) Try(Constant.number(literal).doubleValue).toOption else None
    if (number.exists(n => n >= lowest && n <= highest)) literal
    else throw new SketchError(s"$name must be $range, not ${expression.sql}")
  }
}

object Constant {

  /** The value of what `check` returned. */
  def number(literal: Expression): BigDecimal = new BigDecimal(literal.eval().toString)

  def accepts(expression: Expression): Boolean = evaluable(expression).foldable

  /** Functions such as `nvl` stand for other expressions, and have no value until they are replaced. */
  @tailrec private def evaluable(expression: Expression): Expression =
    if (!expression.exists(_.isInstanceOf[RuntimeReplaceable])) expression
    else evaluable(expression.transform { case shorthand: RuntimeReplaceable => shorthand.replacement })
}
