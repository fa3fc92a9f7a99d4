package spark_sketches

import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.expressions.{If, Literal, UnsafeRow}
import org.apache.spark.sql.catalyst.expressions.aggregate.{AggregateExpression, DeclarativeAggregate, Partial}
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenFallback
import org.apache.spark.sql.catalyst.plans.logical.{Aggregate, LogicalPlan}
import org.apache.spark.sql.execution.{SparkPlan, SparkStrategy}
import org.apache.spark.sql.execution.aggregate.BaseAggregateExec
import org.apache.spark.sql.internal.SQLConf

/** Lets Spark plan an aggregate that has a sketch in it, and then swaps the partial stage for ours. */
final class SketchStrategy(session: SparkSession) extends SparkStrategy {
  def apply(plan: LogicalPlan): Seq[SparkPlan] = plan match {
    case aggregate: Aggregate if hasSketch(aggregate) && !plan.isStreaming && enabled =>
      session.sessionState.planner.Aggregation(plan).map(_.transformUp {
        case stage: BaseAggregateExec if canTake(stage) => swap(stage)
      })
    case _ => Nil
  }

  private def hasSketch(aggregate: Aggregate): Boolean =
    aggregate.aggregateExpressions.exists(_.exists(_.isInstanceOf[SketchAggregate]))

  private def enabled: Boolean = SQLConf.get.wholeStageEnabled &&
    (SQLConf.get.getConfString(SketchStrategy.Enabled, "true").trim.toLowerCase match {
      case "true" => true
      case "false" => false
      case other => throw new SketchError(s"${SketchStrategy.Enabled} must be true or false, not '$other'")
    })

  private def canTake(stage: BaseAggregateExec): Boolean = {
    val functions = stage.aggregateExpressions.map(_.aggregateFunction)
    val (sketches, ordinary) = functions.partition(_.isInstanceOf[SketchAggregate])
    val buffers = ordinary.flatMap(_.aggBufferAttributes)
    val inputs =
      stage.groupingExpressions ++ functions.flatMap(_.children) ++ stage.aggregateExpressions.flatMap(_.filter)
    sketches.nonEmpty && stage.aggregateExpressions.forall(_.mode == Partial) &&
    stage.requiredChildDistributionExpressions.isEmpty &&
    ordinary.forall(_.isInstanceOf[DeclarativeAggregate]) &&
    buffers.forall(buffer => UnsafeRow.isMutable(buffer.dataType)) && buffers.length <= SketchStrategy.MostBuffers &&
    !inputs.exists(_.exists(_.isInstanceOf[CodegenFallback]))
  }

  private def swap(stage: BaseAggregateExec): SparkPlan = {
    val functions = stage.aggregateExpressions.map {
      case AggregateExpression(sketch: SketchAggregate, _, _, filter, _) =>
        val value = filter.fold(sketch.child)(If(_, sketch.child, Literal(null, sketch.child.dataType)))
        SketchInput(value, sketch.recipe, sketch.call)
      case ordinary => ordinary
    }
    PartialSketchAggregateExec(stage.groupingExpressions, functions, stage.output, stage.child)
  }
}

object SketchStrategy {
  val Enabled = "spark.sketches.fastAggregate.enabled"
  // More would make one generated method too long for the JIT compiler.
  private val MostBuffers = 48
}
