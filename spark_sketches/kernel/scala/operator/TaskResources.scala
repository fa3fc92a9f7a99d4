package org.apache.spark.sketches

import java.io._

import org.apache.spark.{SparkEnv, TaskContext}
import org.apache.spark.memory.TaskMemoryManager
import org.apache.spark.sql.catalyst.expressions.UnsafeRow

/** A task's memory and disk, which Spark opens only to its own packages. */
object TaskResources {
  def memoryManager: TaskMemoryManager = TaskContext.get().taskMemoryManager()

  def recordPeak(task: TaskContext, bytes: Long): Unit = task.taskMetrics().incPeakExecutionMemory(bytes)

  /** Writes rows to a local file, compressed and encrypted as Spark's own spills are, to be read back once. */
  def spill(rows: Iterator[UnsafeRow], fields: Int): Iterator[UnsafeRow] = {
    val (env, task) = (SparkEnv.get, TaskContext.get())
    val (block, file) = env.blockManager.diskBlockManager.createTempLocalBlock()
    var in: DataInputStream = null
    task.addTaskCompletionListener[Unit] { _ => if (in != null) in.close(); file.delete() }
    val out = new DataOutputStream(
      env.serializerManager.wrapStream(block, new BufferedOutputStream(new FileOutputStream(file))))
    var count = 0
    try for (row <- rows) {
        out.writeInt(row.getSizeInBytes)
        out.write(row.getBytes)
        count += 1
      }
    finally out.close()
    task.taskMetrics().incDiskBytesSpilled(file.length)

    Iterator.tabulate(count) { index =>
      if (index == 0) {
        in = new DataInputStream(
          env.serializerManager.wrapStream(block, new BufferedInputStream(new FileInputStream(file))))
      }
      val bytes = new Array[Byte](in.readInt())
      in.readFully(bytes)
      if (index == count - 1) { in.close(); in = null }
      val row = new UnsafeRow(fields)
      row.pointTo(bytes, bytes.length)
      row
    }
  }
}
