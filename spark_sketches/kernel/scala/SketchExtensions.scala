package spark_sketches

import org.apache.spark.sql.SparkSessionExtensions
import org.apache.spark.sql.catalyst.FunctionIdentifier
import org.apache.spark.sql.catalyst.analysis.FunctionRegistry
import org.slf4j.LoggerFactory

import spark_sketches.rewrite.Rewrites
import spark_sketches.session.{BuildCheck, OptionalOperators}
import spark_sketches.sql.{MorrisCoins, Registry}

/** For `spark.sql.extensions`: gives every session of a server the kernel's functions, rules and fast operators. */
final class SketchExtensions extends (SparkSessionExtensions => Unit) {
  def apply(extensions: SparkSessionExtensions): Unit = {
    BuildCheck.run()
    // A Spark whose own functions have no namespace takes any other for temporary, and keeps it out of permanent views.
    val sparks = FunctionRegistry.builtin
    val hasNamespaces = sparks.listFunction().exists(_.database.isDefined)
    for (function <- Registry.functions) {
      val name = FunctionIdentifier(function.name)
      if (hasNamespaces) extensions.injectFunction((name, function.info(), function.builder))
      else if (!sparks.functionExists(name)) sparks.registerFunction(name, function.info(), function.builder)
    }
    MorrisCoins.inject(extensions)
    Rewrites.inject(extensions)
    OptionalOperators.inject(extensions).foreach(LoggerFactory.getLogger(getClass).warn(_))
  }
}
