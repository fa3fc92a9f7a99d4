package spark_sketches.sql.declarations

import org.apache.spark.sql.AnalysisException
import org.apache.spark.sql.catalyst.trees.Origin

import spark_sketches.encoding.WithoutStackTrace

/** A mistake in the call of one of our functions. It has the condition of Spark's own failed checks, but our words. */
final class CallError(function: String, reason: String, at: Origin = Origin())
    extends AnalysisException(
      message = s"$function: $reason",
      line = at.line,
      startPosition = at.startPosition,
      errorClass = Some("DATATYPE_MISMATCH.TYPE_CHECK_FAILURE_WITH_HINT"),
      messageParameters = Map("sqlExpr" -> function, "msg" -> reason, "hint" -> "")
    ) with WithoutStackTrace {

  /** Spark would also attach the query's text, and PySpark logs any error that has it with its whole stack trace. */
  override def withPosition(origin: Origin): AnalysisException = new CallError(function, reason, origin)
}
