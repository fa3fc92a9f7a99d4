package spark_sketches

import java.util.Arrays

import org.apache.spark.sketches.{SpillFile, TaskResources}
import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions._
import org.apache.spark.sql.catalyst.expressions.aggregate.{AggregateExpression, TypedImperativeAggregate}
import org.apache.spark.sql.execution.aggregate.AggregationIterator

/** What a task needs to know of `HashSketchAggregateExec`. A stage that may not repeat keys only merges buffers. */
final case class Stage(
    keys: Seq[NamedExpression],
    input: Seq[Attribute],
    aggregates: Seq[AggregateExpression],
    aggregateAttributes: Seq[Attribute],
    inputBufferOffset: Int,
    results: Seq[NamedExpression],
    mayRepeatKeys: Boolean,
    budget: Budget)

/** One task of a stage. Spark's base class updates a buffer and gives its result; this one keeps the buffers. */
final class HashAggregation(stage: Stage, partitionIndex: Int, input: Iterator[InternalRow])
    extends AggregationIterator(
      partitionIndex,
      stage.keys,
      stage.input,
      stage.aggregates,
      stage.aggregateAttributes,
      stage.inputBufferOffset,
      stage.results,
      (expressions, schema) => MutableProjection.create(expressions, schema)
    ) {
  import HashAggregation._

  private val account = new MemoryAccount(stage.budget)
  private val outputRows = stage.budget.outputRows
  private val keyTypes = stage.keys.map(_.dataType)
  private val buffers = new BufferMeter(aggregateFunctions.toSeq)
  private val keyAsRow = UnsafeProjection.create(keyTypes.toArray)

  private val output =
    if (keyTypes.isEmpty) Iterator(input).flatMap(rows => results(fill(rows, mayStop = false)))
    else if (stage.mayRepeatKeys) Iterator.continually(()).takeWhile(_ => input.hasNext).flatMap(_ => flushed())
    else Iterator(input).flatMap(merged(_, depth = 0))

  def hasNext: Boolean = output.hasNext || { account.close(); false }

  def next(): UnsafeRow = { outputRows.add(1); output.next() }

  /** Takes rows until they end or memory does. One group cannot be split, so it may always grow. */
  private def fill(rows: Iterator[InternalRow], mayStop: Boolean): Table = {
    val table = new Table
    account.full = false
    while (!(account.full && mayStop && table.count > 1) && rows.hasNext) table.add(rows.next())
    table
  }

  private def flushed(): Iterator[UnsafeRow] = {
    val table = fill(input, mayStop = true)
    if (account.full) stage.budget.flushes.add(1)
    results(table)
  }

  /** What does not fit goes to files by the hash of its key, in order, and each file is then merged by itself. */
  private def merged(rows: Iterator[InternalRow], depth: Int): Iterator[UnsafeRow] = {
    val table = fill(rows, mayStop = depth < MaxDepth)
    if (!rows.hasNext) results(table)
    else {
      stage.budget.flushes.add(1)
      val files = Array.fill(FilesPerSpill)(new SpillFile)
      val joined = new JoinedRow
      val evicted = table.drain { (key, buffer) =>
        aggregateFunctions.foreach {
          case function: TypedImperativeAggregate[_] => function.serializeAggregateBufferInPlace(buffer)
          case _ =>
        }
        joined(key, buffer)
      }
      for (row <- evicted ++ rows) {
        val key = groupingProjection(row)
        val hash = XXH64.hashUnsafeBytes(key.getBaseObject, key.getBaseOffset, key.getSizeInBytes, 1L + depth)
        files((hash & (FilesPerSpill - 1)).toInt).write(inputAsRow(row))
      }
      files.map(_.finish()).iterator.filter(_.hasNext).flatMap(merged(_, depth + 1))
    }
  }

  private lazy val inputAsRow = UnsafeProjection.create((keyTypes ++ buffers.types).toArray)

  /** If another operator asks for memory meanwhile, the results that are left wait on the disk. */
  private def results(table: Table): Iterator[UnsafeRow] = new Iterator[UnsafeRow] {
    private var rows = table.drain((key, buffer) => generateOutput(keyAsRow(key), buffer))
    private var isOnDisk = false
    account.full = false

    def hasNext: Boolean = rows.hasNext

    def next(): UnsafeRow = {
      if (account.full && !isOnDisk) {
        rows = TaskResources.spill(rows)
        isOnDisk = true
      }
      rows.next()
    }
  }

  private final class Table extends KeyTable(keyTypes, account) {
    private var states = new Array[BufferMeter.State](0)

    if (shape == KeyShape.Global) findNull()

    protected def bytesPerGroup: Int = 4
    protected def resize(capacity: Int): Unit = states = Arrays.copyOf(states, capacity)

    protected def startGroup(group: Int): Unit = {
      val buffer = new SpecificInternalRow(buffers.types)
      initializeBuffer(buffer)
      states(group) = buffers.attach(buffer, account)
    }

    def add(row: InternalRow): Unit = {
      val group = find(groupingProjection(row))
      buffers.update(states(group), row, processRow, account)
    }

    def drain[T](take: (InternalRow, InternalRow) => T): Iterator[T] = drainWith { group =>
      val state = states(group)
      states(group) = null
      buffers.detach(state, account)
      take(key(group), state.buffer)
    }
  }
}

private object HashAggregation {
  private final val FilesPerSpill = 32

  /** After so many splits, keys that are still together have the same hash at every seed. */
  private final val MaxDepth = 8
}
