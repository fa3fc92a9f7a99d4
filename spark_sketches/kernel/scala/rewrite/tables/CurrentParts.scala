package spark_sketches.rewrite.tables

import scala.collection.mutable

import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.catalog.ExternalCatalogUtils.escapePathName
import org.apache.spark.sql.catalyst.expressions.Attribute

import spark_sketches.rewrite.sources.{FileSource, Source, SourceFile}
import spark_sketches.sql.declarations.Signature

/** Divides the files that a query would read between a table's parts and a scan. It compares files, never clocks. */
private final class CurrentParts(lineage: Lineage, source: Source, translation: Translation, session: SparkSession) {
  private val timeTests = translation.usedDimensions.collect { case (expression, Dimension.OfTime(time, steps)) =>
    expression -> time.isConstant(steps)
  }
  private val readingVerdicts = mutable.Map[Reading, Option[String]]()
  private val misfits: Seq[(Part, Option[String])] = lineage.parts.map(part => part -> misfit(part))

  // Listing files is most of the cost, so a query that no part fits stops before it.
  if (misfits.nonEmpty && misfits.forall(_._2.nonEmpty)) throw CurrentParts.noneBecause(misfits.head._2.get)

  val listed: Seq[SourceFile] = source.files(translation.fileConditions)

  /** A file that the query lists twice is counted twice, which no part does. */
  private val byId: Map[String, SourceFile] = {
    val known = lineage.parts.flatMap(_.files).toSet
    source.unchanged(listed.filter(file => known(file.id))).groupBy(_.id).collect { case (id, Seq(file)) => id -> file }
  }

  private val verdicts: Seq[(Part, Option[String])] =
    for ((part, verdict) <- misfits if part.files.exists(byId.contains)) yield part -> verdict.orElse(staleness(part))

  val current: Seq[Part] = verdicts.collect { case (part, None) => part }

  /** The listed files that no current part covers. */
  val others: Seq[SourceFile] = {
    val covered = current.flatMap(_.files).toSet
    listed.filterNot(file => covered(file.id))
  }

  /** The first reason why some of the files are scanned. */
  def whyOthers: String = verdicts.flatMap(_._2).headOption.getOrElse(CurrentParts.NotSynced)

  def valuesOf(column: Attribute): Map[String, Any] = current.map(part => part.id -> value(part, column)).toMap

  private def value(part: Part, column: Attribute): Any =
    byId(part.files.head).values.get(source.partitionColumns.indexWhere(_.semanticEquals(column)), column.dataType)

  /** Why the part could not answer this query, even if none of its files had changed. */
  private def misfit(part: Part): Option[String] =
    if (!part.isWhole) Some("they have rows from before the table's first period")
    else readingVerdicts.getOrElseUpdate(part.reading, otherReading(part.reading)).orElse {
      timeTests.collectFirst {
        case (expression, isConstant) if !part.spans.forall(isConstant) =>
          s"${Signature.show(expression)} changes within one of their periods"
      }
    }

  private def staleness(part: Part): Option[String] =
    if (!part.files.forall(byId.contains)) Some("they were sketched with files that are gone or have changed")
    else if (!isSamePartition(part)) Some("the query gives them other partition values than sync did")
    else None

  private def isSamePartition(part: Part): Boolean = {
    val folders = part.partition.split('/')
    part.files.map(byId(_).partition).distinct.length == 1 && translation.usedColumns.forall { column =>
      if (source.partitionColumns.exists(_.semanticEquals(column))) {
        folders.contains(FileSource.folderName(column.name, value(part, column), column.dataType))
      } else source.format == "iceberg" ||
      !folders.exists(_.toLowerCase.startsWith(s"${escapePathName(column.name).toLowerCase}="))
    }
  }

  private def otherReading(reading: Reading): Option[String] =
    if (!reading.format.contains(source.format)) Some(s"sync did not read them as Spark reads ${source.format}")
    else {
      val column = translation.usedColumns.find(each => !reading.columns.get(each.name).contains(source.identity(each)))
      column.map(each => s"the column ${each.name} is not the one that sync read, or has another type")
        .orElse(DefinitionReader.differing(reading.settings, session).headOption.map(name => s"sync had another $name"))
    }
}

private object CurrentParts {
  private val NotSynced = "they are new or have changed since the last sync"

  def noneBecause(reason: String) = new CannotAnswer(s"it stands for none of the query's files: $reason")
}
