package spark_sketches.sql

import java.io.{BufferedReader, File, IOException, InputStreamReader}
import java.nio.charset.StandardCharsets.UTF_8
import java.util.concurrent.{ConcurrentHashMap, ConcurrentLinkedQueue}

import com.fasterxml.jackson.databind.{JsonNode, ObjectMapper}
import org.apache.spark.{SparkFiles, TaskContext}
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions.{Literal, PythonUDF}
import org.apache.spark.sql.catalyst.util.{ArrayBasedMapData, GenericArrayData}
import org.apache.spark.sql.internal.SQLConf
import org.apache.spark.sql.types._
import org.apache.spark.unsafe.types.UTF8String

import spark_sketches.encoding.SketchError
import spark_sketches.sql.declarations.Call

/**
 * Has Python answer a row that holds a kind which the kernel lacks. worker.py is the other end.
 *
 * A Python UDF would start for every query and be sent every row, and Spark refuses one in a lambda, an outer join's
 * condition or `observe`. This starts the session's Python only on meeting such a row, and keeps it for the next.
 *
 * @param includes the names of the archives that Spark has put on its Python workers' path
 * @param session the id of the session that analyzed the query
 */
final case class PythonWorker(
    executable: String,
    environment: java.util.Map[String, String],
    includes: List[String],
    session: String) {
  import PythonWorker._

  def answer(call: Call, cells: Array[Array[Byte]], dataType: DataType): Any = {
    val request = Json.createObjectNode().put("question", call.name.stripPrefix("sketch_"))
    cells.foldLeft(request.putArray("sketches"))(_.add(_))
    call.constants.foldLeft(request.putArray("constants"))((all, number) => all.add(Json.readTree(number)))
    val reply = exchange(request.toString)
    if (reply.has("error")) throw new SketchError(reply.get("error").asText)
    toCatalyst(reply.get("answer"), dataType)
  }

  private def exchange(request: String): JsonNode = {
    val command =
      Command(SQLConf.get.pysparkWorkerPythonExecutable.getOrElse(executable), environment, includes, folder)
    val idle = Idle.computeIfAbsent(command, _ => new ConcurrentLinkedQueue[Connection])
    try {
      val connection = Iterator.continually(idle.poll()).find(found => found == null || found.process.isAlive).get
      val live = if (connection == null) new Connection(command.start()) else connection
      val reply = live.exchange(request)
      idle.add(live)
      Json.readTree(reply)
    } catch {
      case error: IOException =>
        throw new IOException(
          s"a sketch that exists only in Python needs ${command.executable}, with NumPy and PyArrow, " +
            s"and that failed: ${error.getMessage}",
          error)
    }
  }

  /**
   * The folder of an isolated session's files, which is named by the session's id. A stream runs in a clone of the
   * session that analyzed it, so the task's tags, which from Spark 4 on name the running session, are tried first.
   */
  private def folder: Option[File] = {
    val tags = Option(TaskContext.get()).flatMap(task => Option(task.getLocalProperty("spark.job.tags"))).getOrElse("")
    val sessions = SessionTag.findAllMatchIn(tags).map(_.group(1)).toList :+ session
    sessions.map(new File(sharedFolder, _)).find(_.isDirectory)
  }

  // The environment may hold secrets, and plans are logged.
  override def toString: String = executable
}

object PythonWorker {
  private val Json = new ObjectMapper
  private val SessionTag = "spark-session-([0-9a-f-]{36})".r
  private val Idle = new ConcurrentHashMap[Command, ConcurrentLinkedQueue[Connection]]

  /** The Python that runs the active session's UDFs, if `register` has defined ours there. */
  def ofSession: Option[PythonWorker] = for {
    session <- SparkSession.getActiveSession
    registry = session.sessionState.functionRegistry
    identifier <- registry.listFunction().find(_.funcName == "python_sketch_estimate")
    builder <- registry.lookupFunctionBuilder(identifier)
    function <- builder(Seq(Literal(null, BinaryType))).collectFirst { case udf: PythonUDF => udf.func }
    includes = function.pythonIncludes.toArray.toList.map(_.toString)
    id = session.getClass.getMethod("sessionUUID").invoke(session).toString // Scala hides it from other packages.
  } yield PythonWorker(function.pythonExec, new java.util.HashMap(function.envVars), includes, id)

  /** How to start a process. Queries share a process only if all of this is the same. */
  private final case class Command(
      executable: String,
      environment: java.util.Map[String, String],
      includes: List[String],
      sessionFolder: Option[File]) {
    def start(): Process = {
      val builder = new ProcessBuilder(executable, "-m", "spark_sketches.spark.sql.worker")
      builder.environment.putAll(environment)
      // As for Spark's own workers, a relative executable is in an archive that the session has added.
      sessionFolder.foreach(builder.directory(_))
      val folders = sessionFolder.toList :+ sharedFolder
      val archives = includes.flatMap(name => folders.map(new File(_, name)).find(_.exists)).map(_.getPath)
      val path = archives ++ Option(environment.get("PYTHONPATH")) ++ sys.env.get("PYTHONPATH")
      builder.environment.put("PYTHONPATH", path.filter(_.nonEmpty).mkString(File.pathSeparator))
      builder.redirectError(ProcessBuilder.Redirect.INHERIT).start()
    }
  }

  private def sharedFolder: File = new File(SparkFiles.getRootDirectory()).getAbsoluteFile

  /** One line of JSON goes each way. The process ends when this JVM does, as its input closes. */
  private final class Connection(val process: Process) {
    private val replies = new BufferedReader(new InputStreamReader(process.getInputStream, UTF_8))

    def exchange(request: String): String =
      try {
        process.getOutputStream.write((request + "\n").getBytes(UTF_8))
        process.getOutputStream.flush()
        // A site's start-up script may print lines of its own.
        val reply = Iterator.continually(replies.readLine()).find(line => line == null || line.startsWith("{\"")).get
        if (reply == null) throw new IOException("it ended, and the executor's standard error says why")
        reply
      } catch { case error: IOException => process.destroy(); throw error }
  }

  private def toCatalyst(node: JsonNode, dataType: DataType): Any = dataType match {
    case _ if node.isNull => null
    case LongType => node.asLong
    case DoubleType => node.asDouble
    case BooleanType => node.asBoolean
    case _: StringType => UTF8String.fromString(node.asText)
    case ArrayType(element, _) =>
      new GenericArrayData(Array.tabulate[Any](node.size)(i => toCatalyst(node.get(i), element)))
    case StructType(fields) => InternalRow.fromSeq(fields.indices.map(i => toCatalyst(node.get(i), fields(i).dataType)))
    case MapType(_, value, _) =>
      val names = node.fieldNames
      val keys = Array.fill(node.size)(names.next())
      ArrayBasedMapData(keys.map(UTF8String.fromString), keys.map(key => toCatalyst(node.get(key), value)))
    case other => throw new IllegalStateException(s"no question has an answer of type ${other.sql}")
  }
}
