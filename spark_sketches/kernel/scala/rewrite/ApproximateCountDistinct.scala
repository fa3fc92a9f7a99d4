package spark_sketches.rewrite

import org.apache.spark.sql.catalyst.expressions.{And, CaseWhen, CreateStruct, Expression, IsNotNull, Literal}
import org.apache.spark.sql.catalyst.expressions.aggregate.{AggregateExpression, AggregateFunction, Count}
import org.apache.spark.sql.catalyst.plans.logical.{Aggregate, LogicalPlan}
import org.apache.spark.sql.catalyst.rules.Rule
import org.apache.spark.sql.catalyst.trees.TreePattern.COUNT

import spark_sketches.encoding.SketchError
import spark_sketches.sketches.hyperloglog.HyperLogLog
import spark_sketches.sql.{Registry, Setting}

/**
 * Turns `count(DISTINCT x)` into `hll_count_distinct(x)`. The query has been analyzed by then, so its columns keep
 * their names. Spark runs its optimizer on each subquery too.
 */
object ApproximateCountDistinct extends Rule[LogicalPlan] {
  val Enabled: Setting = Setting("spark.sketches.approximateCountDistinct")
  private val Error = Setting(s"${Enabled.name}.error")

  private lazy val hllCountDistinct = Registry.functions.filter(_.name == "hll_count_distinct").head

  def isOn: Boolean = Enabled.isOn(default = false)

  def apply(plan: LogicalPlan): LogicalPlan = {
    lazy val exact = new ExactCounts(plan)
    lazy val mayEstimate = isOn && !plan.isStreaming && !ExactCounts.isPlanningCacheOrStream
    plan.transformUpWithPruning(_.containsPattern(COUNT)) { case aggregate: Aggregate =>
      aggregate.transformExpressions {
        case call @ DistinctCount(columns) if mayEstimate && exact.reason(aggregate, call).isEmpty =>
          call.copy(aggregateFunction = sketchOf(columns), isDistinct = false)
      }
    }
  }

  private def sketchOf(columns: Seq[Expression]): AggregateFunction =
    hllCountDistinct.builder(DistinctCount.value(columns) +: precision.toList.map(Literal(_)))
      .asInstanceOf[AggregateFunction]

  private def precision: Option[Int] = Error.text.map { text =>
    try HyperLogLog.precisionFor(text.toDouble)
    catch {
      case _: NumberFormatException =>
        throw new SketchError(s"${Error.name} must be a fraction, such as 0.01 for 1%, not '$text'")
      case refusal: SketchError => throw new SketchError(s"${Error.name} cannot be $text: ${refusal.getMessage}")
    }
  }
}

/** Matches `count(DISTINCT ...)`, and gives its columns. */
private object DistinctCount {
  def unapply(call: AggregateExpression): Option[Seq[Expression]] = call.aggregateFunction match {
    case count: Count if call.isDistinct => Some(count.children)
    case _ => None
  }

  /** What a sketch is fed. Several columns are one struct, which is skipped if any of them is NULL. */
  def value(columns: Seq[Expression]): Expression = columns match {
    case Seq(column) => column
    case _ => CaseWhen(Seq(columns.map(IsNotNull(_): Expression).reduce(And) -> CreateStruct(columns)))
  }
}
