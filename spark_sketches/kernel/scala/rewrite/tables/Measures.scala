package spark_sketches.rewrite.tables

import org.apache.spark.sql.catalyst.expressions._
import org.apache.spark.sql.catalyst.expressions.aggregate.{AggregateFunction, Count, Max, Min, Sum}
import org.apache.spark.sql.catalyst.plans.logical.ConstraintHelper
import org.apache.spark.sql.types.StringType

import spark_sketches.sketches.{CvmRecipe, KMinRecipe}
import spark_sketches.sketches.hyperloglog.HyperLogLogRecipe
import spark_sketches.sketches.pcsa.PcsaRecipe
import spark_sketches.sql.SketchAggregate
import spark_sketches.sql.declarations.Signature

/**
 * A measure that answers a call of an aggregate.
 *
 * @param measure None for the count of rows, which every table has
 * @param value what it takes of each of the source's rows that meets `conditions`
 * @param onStoredRows the call's other conditions, which read only dimensions
 */
private final case class Match(
    measure: Option[StoredMeasure],
    value: Expression,
    conditions: Seq[Expression],
    onStoredRows: Seq[Expression])

/** Finds the measure that answers a call. */
private final class Measures(definition: Definition, read: DefinitionReader, dimensions: Dimensions) {
  import Measures._

  /** For `function`, over the `argument` of the rows that meet `filters`. Throws `CannotAnswer` if there is none. */
  def find(function: AggregateFunction, arguments: Seq[Expression], filters: Seq[Expression]): Match = {
    val (values, inCases) = arguments.map(withoutCases).unzip
    val conditions = filters ++ inCases.flatten
    val found = function match {
      case _: Count => counting(conditions ++ notNull(values))
      case _ => taking(function, values.head, conditions)
    }
    found.getOrElse(throw new CannotAnswer(s"none of its measures gives ${Signature.show(function)} of these rows"))
  }

  /** A count has no values, only conditions: `count(x)` counts the rows where `x IS NOT NULL`. */
  private def counting(conditions: Seq[Expression]): Option[Match] = {
    val counts = for {
      measure <- definition.measures if measure.sketch == "count"
      (values, own) <- resolved(measure)
    } yield (Some(measure), own ++ notNull(values))
    ((None, Nil) +: counts).flatMap { case (measure, own) => matched(measure, Literal(1), own, conditions, Nil) }
      .headOption
  }

  private def taking(function: AggregateFunction, value: Expression, conditions: Seq[Expression]): Option[Match] = {
    val candidates = for {
      measure <- definition.measures if fits(function, measure)
      (values, own) <- resolved(measure) if isSame(value, values)
      // A measure of several columns skips a tuple with a NULL, so the call must skip it too.
      skipped = if (values.length > 1) notNull(values) else Nil
      found <- matched(Some(measure), value, own ++ skipped, conditions, notNull(Seq(value)))
    } yield found
    val (fine, coarse) = candidates.partition(each => isFineEnough(function, each.measure.get))
    if (fine.isEmpty && coarse.nonEmpty) {
      val name = coarse.head.measure.get.column
      throw new CannotAnswer(
        s"its measure $name is smaller than ${Signature.show(function)} needs, or has another seed")
    }
    fine.headOption
  }

  /** The call must have each of the measure's conditions. Its others must be `implied`, or read only dimensions. */
  private def matched(
      measure: Option[StoredMeasure],
      value: Expression,
      own: Seq[Expression],
      conditions: Seq[Expression],
      implied: Seq[Expression]): Option[Match] = {
    val others = conditions.filterNot(ExpressionSet(own ++ implied ++ impliedBy(own)).contains)
    val isNarrower = own.forall(ExpressionSet(conditions ++ impliedBy(conditions)).contains)
    Some(Match(measure, value, own, others)).filter(_ => isNarrower && others.forall(dimensions.cover))
  }

  /** A measure's columns and conditions. One that is an expression may have conditions inside it, as a call may. */
  private def resolved(measure: StoredMeasure): Option[(Seq[Expression], Seq[Expression])] = {
    val (values, where) = (measure.values.map(read(_)), measure.where.toSeq.map(read(_)))
    if ((values ++ where).contains(None)) None
    else {
      val (inner, inCases) =
        values.flatten.map(each => if (values.length == 1) withoutCases(each) else (each, Nil)).unzip
      Some((inner, where.flatten.flatMap(Input.conjuncts) ++ inCases.flatten))
    }
  }
}

private object Measures extends ConstraintHelper {

  /** The `IS NOT NULL` tests that follow from conditions, which Spark's optimizer adds to a query. */
  def impliedBy(conditions: Seq[Expression]): Seq[Expression] =
    constructIsNotNullConstraints(ExpressionSet(conditions), Nil).toSeq

  def canAnswer(function: AggregateFunction): Boolean = function match {
    case _: Count | _: Min | _: Max => true
    case sum: Sum => sum.prettyName == "sum" // `try_sum` gives NULL for an overflow, which a later sum would skip.
    case sketch: SketchAggregate => size(sketch).nonEmpty
    case _ => false
  }

  /** The name of a distinct counter, that of its size, the size and the seed. */
  private def size(sketch: SketchAggregate): Option[(String, String, Int, Long)] = Some(sketch.recipe).collect {
    case HyperLogLogRecipe(precision, seed) => ("hll", "precision", precision, seed)
    case PcsaRecipe(precision, seed) => ("pcsa", "precision", precision, seed)
    case KMinRecipe(k, seed) => ("kmin", "k", k, seed)
    case CvmRecipe(capacity, seed) => ("cvm", "capacity", capacity, seed)
  }

  private def fits(function: AggregateFunction, measure: StoredMeasure): Boolean = function match {
    case sketch: SketchAggregate => size(sketch).exists(_._1 == measure.sketch)
    // An exact measure reads text as numbers, and Spark's `min` and `max` do not.
    case _ => function.prettyName == measure.sketch && !function.dataType.isInstanceOf[StringType]
  }

  private def isFineEnough(function: AggregateFunction, measure: StoredMeasure): Boolean = function match {
    case sketch: SketchAggregate => size(sketch).exists { case (_, name, wanted, seed) =>
        measure.parameters(name).toInt >= wanted && measure.parameters("seed").toLong == seed
      }
    case _ => true
  }

  private def isSame(value: Expression, columns: Seq[Expression]): Boolean = value match {
    case tuple: CreateNamedStruct if columns.length > 1 => tuple.valExprs.corresponds(columns)(_.semanticEquals(_))
    case _ => Seq(value).corresponds(columns)(_.semanticEquals(_))
  }

  private def notNull(values: Seq[Expression]): Seq[Expression] = values.filter(_.nullable).map(IsNotNull)

  /** These aggregates skip NULL, so `CASE WHEN c THEN x END` is `x` of the rows that meet `c`. */
  private def withoutCases(argument: Expression): (Expression, Seq[Expression]) = argument match {
    case Conditional(condition, value, Literal(null, _)) =>
      val (inner, more) = withoutCases(value)
      (inner, Input.conjuncts(condition) ++ more)
    case If(Not(test), Literal(null, _), value) if test.semanticEquals(value) => // Spark writes `count_if` so.
      (Literal.TrueLiteral, Input.conjuncts(test))
    case _ => (argument, Nil)
  }
}

/** Matches `IF`, and a `CASE` with one branch. It gives the condition and the two values. */
private object Conditional {
  def unapply(expression: Expression): Option[(Expression, Expression, Expression)] = Some(expression).collect {
    case If(condition, value, otherwise) => (condition, value, otherwise)
    case CaseWhen(Seq((condition, value)), otherwise) =>
      (condition, value, otherwise.getOrElse(Literal(null, value.dataType)))
  }
}
