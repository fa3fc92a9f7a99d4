package org.apache.spark.sketches

import org.apache.spark.TaskContext
import org.apache.spark.memory.TaskMemoryManager

/** The two calls that Spark opens only to its own packages. */
object TaskMemory {
  def manager: TaskMemoryManager = TaskContext.get().taskMemoryManager()

  def recordPeak(task: TaskContext, bytes: Long): Unit = task.taskMetrics().incPeakExecutionMemory(bytes)
}
