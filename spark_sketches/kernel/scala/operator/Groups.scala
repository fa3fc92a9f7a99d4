package spark_sketches

import org.apache.spark.TaskContext
import org.apache.spark.memory.{MemoryConsumer, MemoryMode}
import org.apache.spark.sketches.TaskResources
import org.apache.spark.sql.catalyst.expressions.{Left => _, Right => _, _}
import org.apache.spark.sql.execution.metric.SQLMetric
import org.apache.spark.sql.types.{BinaryType, DataType}

/** What a task needs to know of the operator. Each function is a sketch, or an ordinary buffer's first values. */
final case class GroupLayout(
    keyTypes: Seq[DataType],
    functions: List[Either[(Recipe, DataType), Seq[Expression]]],
    metrics: Map[String, SQLMetric],
    memoryLimit: Long)

/** One task's groups: the table that is being filled, the one on its way out, and the memory of both. */
final class Groups(layout: GroupLayout)
    extends MemoryConsumer(TaskResources.memoryManager, MemoryMode.ON_HEAP) with Meter {

  var finished = false
  var full = false
  private var held, heldAtFlush, peak, granted = 0L
  private var leaving: GroupTable = _
  private val spilled = new java.util.ArrayDeque[Iterator[UnsafeRow]]
  private val outputRows = layout.metrics("numOutputRows")

  private val feeders =
    layout.functions.collect { case Left((recipe, dataType)) => recipe.feeder(dataType) }.toArray
  private val initialValues = layout.functions.collect { case Right(values) => values }.flatten
  private val initialBuffer = UnsafeProjection.create(initialValues)(EmptyRow).copy()
  var table: GroupTable = newTable()

  /** From a table's rows (keys, sketches, ordinary buffers) to the order of the query's functions. */
  private val outputFields = {
    val keyCount = layout.keyTypes.length
    val sketchFields = Iterator.from(keyCount)
    val bufferFields = Iterator.from(keyCount + feeders.length)
    val fields = layout.keyTypes.zipWithIndex ++ layout.functions.flatMap {
      case Left(_) => Seq((BinaryType, sketchFields.next()))
      case Right(values) => values.map(value => (value.dataType, bufferFields.next()))
    }
    fields.map { case (dataType, i) => BoundReference(i, dataType, nullable = true) }
  }
  private val arrange = UnsafeProjection.create(outputFields)
  private lazy val arrangeForDisk = UnsafeProjection.create(outputFields)

  TaskContext.get().addTaskCompletionListener[Unit] { task =>
    release(granted)
    layout.metrics("peakMemory").add(peak)
    TaskResources.recordPeak(task, peak)
  }

  private def newTable() = new GroupTable(layout.keyTypes, feeders, initialBuffer, this)

  def charge(bytes: Long): Unit = {
    held += bytes
    if (bytes < 0) {
      if (granted - held > 2 * Groups.Step) release(granted - held - Groups.Step)
    } else {
      peak = math.max(peak, held)
      if (held > granted) {
        val acquired = acquireMemory(held - granted + Groups.Step)
        synchronized(granted += acquired)
      }
      // One step is allowed on credit, or a task with no memory at all would flush after every row.
      full |= held > math.max(granted, Groups.Step) || held > layout.memoryLimit
    }
  }

  private def release(wanted: Long): Long = {
    val bytes = synchronized { val bytes = math.min(wanted, granted); granted -= bytes; bytes }
    freeMemory(bytes)
    bytes
  }

  /** Rows cannot be emitted from here. The memory is handed over now, and really freed from the next row on. */
  override def spill(size: Long, trigger: MemoryConsumer): Long = if (trigger eq this) 0
  else {
    full = true
    release(size)
  }

  /** A join or `explode` can make many rows of one before the scan pauses. A few of those are taken on credit. */
  def mustFlush: Boolean =
    full && (leaving == null || held - heldAtFlush > math.min(4 * Groups.Step, layout.memoryLimit))

  def flush(): Unit = {
    layout.metrics("numFlushes").add(1)
    retire()
    table = newTable()
  }

  def finish(): Unit = {
    finished = true
    retire()
    table = null
  }

  private def retire(): Unit = {
    // The scan has not paused since the last flush, so the table from then has nowhere to go but the disk.
    if (leaving != null) {
      spilled.add(TaskResources.spill(leaving.map(arrangeForDisk(_)), outputFields.length))
      leaving.release()
    }
    table.deliver()
    leaving = table
    heldAtFlush = held
    full = false
  }

  def hasOutput: Boolean = {
    if (leaving != null && !leaving.hasNext) {
      leaving.release()
      leaving = null
      full = false
      if (finished) release(granted)
    }
    while (!spilled.isEmpty && !spilled.peek.hasNext) spilled.poll()
    leaving != null || !spilled.isEmpty
  }

  def nextOutput(): UnsafeRow = {
    outputRows.add(1)
    // Oldest first, so that `first` and `last` see the rows in their order.
    if (spilled.isEmpty) arrange(leaving.next()) else spilled.peek.next()
  }
}

object Groups {

  /** For tests: flushes above so many bytes, however much memory there is. */
  val MemoryLimit = "spark.sketches.testing.memoryLimit"
  private final val Step = 1L << 20
}
