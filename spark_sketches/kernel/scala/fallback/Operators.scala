package spark_sketches

import org.apache.spark.sql.{SparkSession, SparkSessionExtensions}

/** Compiled in place of the folder `operator`, on a Spark that it does not compile against. */
object Operators {
  def install(session: SparkSession): Unit = throw new LinkageError(Build.OperatorError)

  def inject(extensions: SparkSessionExtensions): Unit = throw new LinkageError(Build.OperatorError)
}
