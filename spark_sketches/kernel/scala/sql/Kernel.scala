package spark_sketches

import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.FunctionIdentifier

/** What Python calls on a running session. */
final class Kernel(session: SparkSession) {
  BuildCheck.run()

  private val registry = session.sessionState.functionRegistry

  /** Returns why the session must do without the operators, or "" if it has them. */
  def register(): String = Kernel.synchronized {
    Catalogue.functions.foreach((define _).tupled)
    OptionalOperators.install(session).getOrElse("")
  }

  /**
   * Has a function that Python registered checked at analysis, like the kernel's own.
   *
   * @param columns    their names, between commas
   * @param parameters "name lowest highest whole", between commas
   */
  def guard(name: String, columns: String, parameters: String): Unit = Kernel.synchronized {
    val signature = Signature(
      name,
      columns.split(",").toSeq,
      parameters.split(",").toSeq.map(_.split(" ")).collect {
        case Array(parameter, lowest, highest, whole) =>
          Parameter(parameter, lowest.toDouble, highest.toDouble, whole.toBoolean)
      }
    )
    val python = registry.lookupFunctionBuilder(identifiers(name).head).get
    define(
      name,
      arguments => {
        val (checked, _) = signature.check(arguments)
        def refuseCollated(valueClass: ValueClass): Unit =
          if (valueClass.collation.isEmpty) valueClass.members.foreach(refuseCollated)
          else signature.refuse(s"it runs in Python, which cannot compare values of $valueClass")
        try refuseCollated(Items.of(checked.head.dataType).valueClass)
        catch { case refusal: SketchError => signature.refuse(refusal.getMessage) }
        python(checked ++ arguments.drop(checked.length))
      }
    )
  }

  /** Has a function that this Spark cannot run say why. */
  def withhold(name: String, reason: String): Unit = define(name, _ => Signature(name, Nil, Nil).refuse(reason))

  /** Replacing a function logs a warning, and registering twice should be silent. */
  def forget(name: String): Unit = identifiers(name).foreach(registry.dropFunction)

  // Spark versions qualify a session's functions differently, so the registry is asked.
  private def identifiers(name: String): Seq[FunctionIdentifier] =
    registry.listFunction().filter(id => id.funcName.equalsIgnoreCase(name) && id.database.forall(_ == "session"))

  private def define(name: String, builder: Catalogue.Builder): Unit = {
    forget(name)
    registry.createOrReplaceTempFunction(name, builder, "scala_udf")
  }
}

/** The lock under which functions are defined. */
private object Kernel
