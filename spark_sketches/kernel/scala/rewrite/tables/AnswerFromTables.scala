package spark_sketches.rewrite.tables

import java.util.{Collections, Locale, WeakHashMap}
import java.util.concurrent.ConcurrentHashMap

import scala.util.Try
import scala.util.control.NonFatal

import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.QueryPlanningTracker
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression
import org.apache.spark.sql.catalyst.plans.logical.{Aggregate, LogicalPlan}
import org.apache.spark.sql.catalyst.rules.Rule
import org.apache.spark.sql.catalyst.trees.TreePattern.AGGREGATE
import org.apache.spark.sql.execution.QueryExecution
import org.slf4j.LoggerFactory

import spark_sketches.rewrite.sources.{Source, SourceFile}
import spark_sketches.sql.Setting
import spark_sketches.sql.declarations.Signature

/**
 * Answers an aggregate of a source from a synced table of it. The rows are the same however stale the table is: its
 * current parts are merged with a scan of all the other files, and whatever cannot be shown to match is left as it is.
 */
final class AnswerFromTables(session: SparkSession) extends Rule[LogicalPlan] {
  import AnswerFromTables._

  def apply(plan: LogicalPlan): LogicalPlan = {
    val tables = if (plan.isStreaming) Nil else Tables.text.toSeq.flatMap(Name.findAllIn).map(_.trim).filter(_.nonEmpty)
    // The query's own plan is rewritten. The queries that this rule runs to read a table are not.
    if (tables.isEmpty || isRunning.get) plan
    else
      try {
        isRunning.set(true)
        plan.transformUpWithPruning(_.containsPattern(AGGREGATE)) { case aggregate: Aggregate =>
          answered(aggregate, tables)
        }
      } finally isRunning.set(false)
  }

  private def answered(aggregate: Aggregate, tables: Seq[String]): LogicalPlan = {
    val attempts =
      try {
        val (input, source) = shapeOf(aggregate)
        // Once a table leaves nothing to scan, the later ones are not opened.
        tables.foldLeft(List[Either[String, Answered]]()) { (earlier, table) =>
          if (earlier.exists(_.exists(_.scannedFiles == 0))) earlier
          else earlier :+ guarded(table)(from(table, _, aggregate, input, source))
        }
      } catch { case no: CannotAnswer => List(Left(s"No synced table answers an aggregate, because ${no.reason}.")) }
    val best = attempts.collect { case Right(each) => each }.sortBy(_.scannedFiles).headOption
    note(best.fold(attempts.collect { case Left(reason) => reason })(each => List(each.sentence)))
    best.fold[LogicalPlan](aggregate)(_.plan)
  }

  /** These checks open no table, so most queries pay nothing. */
  private def shapeOf(aggregate: Aggregate): (Input, Source) = {
    val source = Input.leafOf(aggregate.child).flatMap(Source.of).getOrElse(
      throw new CannotAnswer("its rows do not come straight from one Parquet, ORC, Delta or Iceberg source"))
    for (call <- aggregate.aggregateExpressions.flatMap(_.collect { case call: AggregateExpression => call })) {
      if (!Measures.canAnswer(call.aggregateFunction))
        throw new CannotAnswer(s"no measure gives ${Signature.show(call)}")
    }
    (Input.of(aggregate.child), source)
  }

  private def from(name: String, table: SyncedTable, aggregate: Aggregate, input: Input, source: Source): Answered = {
    val lineage = table.lineage(session)
    if (!source.roots.exists(root => overlap(SourceFile.canonical(root), lineage.location))) {
      throw new CannotAnswer(s"it follows ${lineage.location}, which the query does not read")
    }
    val translation = new Translation(aggregate, input, source, lineage.definition, session)
    val parts = new CurrentParts(lineage, source, translation, session)
    if (parts.listed.isEmpty) throw new CannotAnswer("the query reads no files")
    if (parts.current.isEmpty) throw CurrentParts.noneBecause(parts.whyOthers)
    val scanned = source.mayMatch(parts.others, translation.rowConditions)
    val scan = scanned.take(1).map { _ =>
      translation.summariesOfFiles(source.reading(scanned).getOrElse(throw new CannotAnswer(
        s"Iceberg cannot scan just the ${files(scanned.length)} that it does not stand for: ${parts.whyOthers}")))
    }
    // Spark's main rules have run by now, and a Delta or Iceberg table needs them before it can be read.
    val stored = translation.summariesOf(new StoredRows(name, table.rows(session), parts))
    val rest = if (scanned.isEmpty) "no file to scan" else s"${files(scanned.length)} to scan: ${parts.whyOthers}"
    Answered(
      translation.over(session.sessionState.optimizer.execute(stored) +: scan),
      scanned.length,
      s"The synced table $name answers for ${files(parts.listed.length - parts.others.length)}, and leaves $rest."
    )
  }

  /** No fault of a table's fails a query. One that a commit has caused goes away with the next try. */
  private def guarded(name: String, tries: Int = Tries)(answer: SyncedTable => Answered): Either[String, Answered] = {
    var version = ""
    def hasChanged = Try(SyncedTable.open(session, name).version).toOption.exists(_ != version)
    try {
      val table = SyncedTable.open(session, name)
      version = table.version
      Right(answer(table))
    } catch {
      case no: CannotAnswer if !no.isInstanceOf[BrokenTable] => Left(refusal(name, no.reason))
      case NonFatal(_) if tries > 1 && hasChanged => guarded(name, tries - 1)(answer)
      case error @ (NonFatal(_) | _: LinkageError) =>
        val sentence = refusal(name, describe(error))
        if (warned.put(name, version) != version) logger.warn(s"$sentence Queries scan their source instead.")
        Left(sentence)
    }
  }
}

object AnswerFromTables {
  val Tables: Setting = Setting("spark.sketches.tables")

  /** A comma between backticks is part of a name. */
  private val Name = "(?:`[^`]*`|[^,])+".r
  private val Tries = 3
  private val logger = LoggerFactory.getLogger(classOf[AnswerFromTables])
  private val isRunning = ThreadLocal.withInitial[Boolean](() => false)

  /** For each table, the version that the log has last warned of. */
  private val warned = new ConcurrentHashMap[String, String]

  /** Spark makes one tracker for each query, so what was found when it was planned is kept under that. */
  private val notes = Collections.synchronizedMap(new WeakHashMap[QueryPlanningTracker, List[String]])

  private final case class Answered(plan: LogicalPlan, scannedFiles: Int, sentence: String)

  /** For each aggregate, which table answers it, or why each one does not. */
  def explain(query: QueryExecution): Seq[String] =
    if (query.analyzed.isStreaming) Nil
    else {
      query.optimizedPlan
      notes.getOrDefault(query.tracker, Nil)
    }

  private def note(sentences: List[String]): Unit =
    QueryPlanningTracker.get.foreach(notes.merge(_, sentences, _ ++ _))

  private def refusal(table: String, reason: String) = s"The synced table $table does not answer, because $reason."

  private def describe(error: Throwable): String = {
    val cause = Iterator.iterate(error)(_.getCause).takeWhile(_ != null).take(20).toList.last
    val text = error match {
      case broken: BrokenTable => broken.reason
      case _ => s"it cannot be read: $cause"
    }
    text.takeWhile(_ != '\n').stripSuffix(".")
  }

  private def overlap(one: String, other: String): Boolean = one.startsWith(other) || other.startsWith(one)

  private def files(count: Int): String = "%,d file%s".formatLocal(Locale.ROOT, count, if (count == 1) "" else "s")
}
