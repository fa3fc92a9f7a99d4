package spark_sketches.rewrite.tables

import scala.collection.mutable
import scala.util.Try

import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.expressions._
import org.apache.spark.sql.catalyst.expressions.aggregate.{
  AggregateExpression,
  AggregateFunction,
  Complete,
  Count,
  Sum
}
import org.apache.spark.sql.catalyst.plans.logical.{Aggregate, Expand, Filter, LogicalPlan, Project, Union}
import org.apache.spark.sql.internal.SQLConf
import org.apache.spark.sql.types._

import spark_sketches.rewrite.sources.Source
import spark_sketches.sql.{Answer, Registry, SketchAggregate}

/**
 * An aggregate of a source's rows, said again as one of *summaries*: rows with the dimensions that the query uses, and
 * a measure for each of its calls. A table's current parts give summaries, and a scan of the other files gives more.
 *
 * {{{
 * Aggregate      the query's own result: it merges the summaries, under the query's grouping sets if it has any
 * Union
 *   Project      the stored rows of the current parts that meet the query's conditions
 *   Aggregate    the rows of the other files that meet them, by dimension
 * }}}
 *
 * The constructor throws `CannotAnswer` if the table lacks anything that the query needs.
 */
private final class Translation(
    aggregate: Aggregate,
    input: Input,
    source: Source,
    definition: Definition,
    session: SparkSession) {
  import Translation._

  private val read = new DefinitionReader(definition, source.leaf.output, session)
  private val setColumns = AttributeSet(input.sets.toSeq.flatMap(_.columns))
  private val dimensions = new Dimensions(definition, read, source.partitionColumns, setColumns)
  private val measures = new Measures(definition, read, dimensions)

  private val summaryDimensions = mutable.LinkedHashMap[Expression, (Attribute, Expression, Dimension)]()
  private val summaryMeasures = mutable.LinkedHashMap[Expression, (Attribute, AggregateExpression, Match)]()

  private val tableConditions: Seq[Expression] = definition.where.flatMap { sql =>
    read(sql).map(Input.conjuncts).filter(_.forall(ExpressionSet(input.conditions).contains))
      .getOrElse(throw new CannotAnswer(s"it has only the rows where $sql, and the query does not have that condition"))
  }

  /** Conditions on the partition columns pick the files, and with them the parts. A listing cannot run Python. */
  val (fileConditions, rowConditions) =
    input.conditions.partition(each => dimensions.isOfPartition(each) && !each.exists(_.isInstanceOf[PythonUDF]))

  // With no groups there is one row whatever the conditions leave, so one of them may be a measure's own.
  private val (storedConditions, callConditions) = rowConditions
    .filterNot(ExpressionSet(tableConditions ++ Measures.impliedBy(tableConditions)).contains)
    .partition(each => dimensions.cover(each) || aggregate.groupingExpressions.nonEmpty || input.sets.nonEmpty)

  private val groups: Seq[(Expression, NamedExpression)] = aggregate.groupingExpressions.map { each =>
    ofSummary(input.inline(each)) match {
      case column: Attribute => each -> column
      case other => each -> Alias(other, "group")()
    }
  }
  private val sets = input.sets.map { each =>
    each.copy(copies = each.copies.map(_.map(ofSummary)), conditions = each.conditions.map(ofSummary))
  }
  private val result: Seq[NamedExpression] = aggregate.aggregateExpressions.map { column =>
    val value = ofMerged(column match { case alias: Alias => alias.child; case other => other })
    Alias(value, column.name)(column.exprId, column.qualifier, Some(column.metadata))
  }

  /** Each dimension that is read from the stored rows, with the query's expression of it. */
  val usedDimensions: Seq[(Expression, Dimension)] = {
    val used = mutable.Buffer[(Expression, Dimension)]()
    storedConditions.foreach(dimensions.replace(_) { (each, dimension) => used += each -> dimension; each })
    used.toList ++ summaryDimensions.values.map { case (_, each, dimension) => each -> dimension }
  }

  /** The source's columns that `sync` must have seen as the query sees them. */
  val usedColumns: AttributeSet = AttributeSet(
    tableConditions ++ summaryMeasures.values.map(_._2) ++
      usedDimensions.collect { case (each, _: Dimension.OfKey | _: Dimension.OfTime) => each })

  /** The query's result, from plans that each give summaries. */
  def over(summaries: Seq[LogicalPlan]): LogicalPlan = {
    val united = if (summaries.length == 1) summaries.head else Union(summaries)
    val wanted = (summaryDimensions.values.map(_._1) ++ summaryMeasures.values.map(_._1)).toList
    val named =
      Project(united.output.zip(wanted).map { case (column, as) => Alias(column, as.name)(as.exprId) }, united)
    val rows = sets.fold[LogicalPlan](named) { each =>
      filtered(each.conditions, Expand(each.copies.map(_ ++ wanted), each.columns ++ wanted, named))
    }
    val computed = groups.collect { case (_, alias: Alias) => alias }
    Aggregate(
      groups.map(_._2.toAttribute),
      result,
      if (computed.isEmpty) rows else Project(rows.output ++ computed, rows))
  }

  def summariesOf(stored: StoredRows): LogicalPlan = {
    val columns = summaryDimensions.values.map { case (_, each, dimension) => stored.dimension(each, dimension) } ++
      summaryMeasures.values.map { case (column, _, found) => stored.measure(found.measure, column.dataType) }
    val conditions = stored.conditions ++ storedConditions.map(dimensions.replace(_)(stored.dimension))
    Project(columns.toList.map(Alias(_, "stored")()), filtered(conditions, stored.plan))
  }

  def summariesOfFiles(leaf: LogicalPlan): LogicalPlan = {
    val by = summaryDimensions.values.map { case (_, each, _) => Alias(each, "dimension")() }.toList
    val totals = summaryMeasures.values.map { case (_, call, _) => Alias(call, "measure")() }.toList
    val rows = filtered(rowConditions, leaf)
    val needed = AttributeSet(totals.flatMap(_.references))
    val pruned = Project(by ++ rows.output.filter(needed.contains), rows)
    val keys = by.map(_.toAttribute)
    if (keys.nonEmpty) Aggregate(keys, keys ++ totals, pruned)
    else {
      // An aggregate with no keys gives a row for no rows too, which would make a group appear in a grouping set.
      val count = Alias(Count(Literal(1)).toAggregateExpression(), "rows")()
      val hasRows = GreaterThan(count.toAttribute, Literal(0L))
      Project(totals.map(_.toAttribute), Filter(hasRows, Aggregate(Nil, totals :+ count, pruned)))
    }
  }

  private def ofSummary(expression: Expression): Expression = dimensions.replace(expression) { (each, dimension) =>
    summaryDimensions.getOrElseUpdate(each.canonicalized, (newColumn("dimension", each), each, dimension))._1
  }

  private def ofMerged(expression: Expression): Expression = expression match {
    case call: AggregateExpression => answer(call)
    case _ => groups.collectFirst { case (each, group) if each.semanticEquals(expression) => group.toAttribute }
        .getOrElse(expression.mapChildren(ofMerged))
  }

  private def answer(call: AggregateExpression): Expression = {
    val function = call.aggregateFunction
    val arguments = function.children.map(input.inline)
    val filters = callConditions ++ call.filter.toSeq.map(input.inline).flatMap(Input.conjuncts)
    val ignoresRepeats = call.isDistinct || !(function.isInstanceOf[Count] || function.isInstanceOf[Sum])
    lazy val measure = Try(measures.find(function, arguments, filters))
    (function, arguments) match {
      // A measure comes first, because the time is a dimension only where it is the same for a whole period.
      case _
          if ignoresRepeats && (arguments ++ filters).forall(dimensions.cover) &&
            (call.isDistinct || measure.isFailure) =>
        merged(call.copy(aggregateFunction = applied(function, arguments.map(ofSummary): _*)), filters)
      case (_: Count | _: Sum, _) if call.isDistinct =>
        throw new CannotAnswer("the query has an exact count or sum of distinct values")
      case (sum: Sum, Seq(value)) if sum.dataType == LongType && (value +: filters).forall(dimensions.cover) =>
        val rows = summary(Count(Literal(1)), Match(None, Literal(1), Nil, Nil))
        summed(sum, Multiply(Cast(ofSummary(value), LongType), rows), filters)
      case (sum: Sum, Seq(Conditional(test, one @ Literal(1, _), zero: Literal)))
          if isZero(zero) && sum.dataType == LongType && filters.forall(dimensions.cover) =>
        val found = measures.find(Count(one), Seq(one), Input.conjuncts(test))
        summed(sum, Coalesce(Seq(whereItCounts(Count(one), found), Literal(0L))), filters)
      case (sum: Sum, Seq(Conditional(test, value, zero: Literal)))
          if isZero(zero) && (test +: filters).forall(dimensions.cover) =>
        val sums = whereItCounts(sum, measures.find(sum, Seq(value), Nil))
        summed(sum, If(ofSummary(test), sums, Literal.default(sum.dataType)), filters)
      case _ => combined(call, measure.get)
    }
  }

  private def combined(call: AggregateExpression, found: Match): Expression = {
    val column = summary(call.aggregateFunction, found)
    def mergedBy(function: AggregateFunction) = merged(function.toAggregateExpression(), found.onStoredRows)
    call.aggregateFunction match {
      case _: Count => Coalesce(Seq(mergedBy(Sum(column)), Literal(0L)))
      case sum: Sum => summed(sum, column, found.onStoredRows)
      case sketch: SketchAggregate =>
        val merge = mergedBy(mergeOfSketches.builder(Seq(column)).asInstanceOf[AggregateFunction])
        SketchResult(merge, sketch.recipe, sketch.answer, sketch.child.dataType, call.resultId)
      case extreme => mergedBy(applied(extreme, column))
    }
  }

  /** The measure, or NULL in a summary that fails the call's other conditions. */
  private def whereItCounts(function: AggregateFunction, found: Match): Expression = {
    val counts = found.onStoredRows.map(ofSummary).reduceOption(And)
    CaseWhen(Seq(counts.getOrElse(Literal.TrueLiteral) -> summary(function, found)))
  }

  /** A sum of sums of decimals has ten more digits than the query's own. */
  private def summed(sum: Sum, sums: Expression, filters: Seq[Expression]): Expression =
    Cast(merged(applied(sum, sums).toAggregateExpression(), filters), sum.dataType)

  /** The column of the summaries that holds what a measure does, as `function` would give it. */
  private def summary(function: AggregateFunction, found: Match): Attribute = {
    val partial = function match {
      case sketch: SketchAggregate => sketch.copy(child = found.value, answer = Answer.StoredSketch)
      case sum: Sum if sum.dataType.isInstanceOf[DecimalType] => failingOnOverflow(Sum(found.value))
      case _: Count => Count(found.value)
      case _ => applied(function, found.value)
    }
    val call = AggregateExpression(partial, Complete, isDistinct = false, found.conditions.reduceOption(And))
    summaryMeasures.getOrElseUpdate(call.canonicalized, (newColumn("measure", call), call, found))._1
  }

  private def merged(call: AggregateExpression, filters: Seq[Expression]): Expression =
    call.copy(filter = filters.map(ofSummary).reduceOption(And))
}

private object Translation {
  private lazy val mergeOfSketches = Registry.functions.filter(_.name == "sketch_merge_agg").head

  private def newColumn(name: String, like: Expression): Attribute =
    AttributeReference(name, like.dataType, like.nullable)()

  private def applied(function: AggregateFunction, arguments: Expression*): AggregateFunction =
    function.withNewChildren(arguments).asInstanceOf[AggregateFunction]

  private def isZero(value: Literal): Boolean =
    value.dataType.isInstanceOf[NumericType] && value == Literal.default(value.dataType)

  private def filtered(conditions: Seq[Expression], rows: LogicalPlan): LogicalPlan =
    conditions.reduceOption(And).fold(rows)(Filter(_, rows))

  /** Outside ANSI mode a sum of decimals that overflows is NULL, which the sum of the summaries would skip. */
  private def failingOnOverflow(sum: => Sum): Sum = {
    val settings = SQLConf.get.clone()
    settings.setConf(SQLConf.ANSI_ENABLED, true)
    SQLConf.withExistingConf(settings)(sum)
  }
}
