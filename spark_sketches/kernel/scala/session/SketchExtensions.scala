package spark_sketches

import org.apache.spark.sql.SparkSessionExtensions
import org.apache.spark.sql.catalyst.FunctionIdentifier
import org.slf4j.LoggerFactory

/** For `spark.sql.extensions`: gives every session of a server the kernel's functions and its fast operators. */
final class SketchExtensions extends (SparkSessionExtensions => Unit) {
  def apply(extensions: SparkSessionExtensions): Unit = {
    BuildCheck.run()
    for (function <- Catalogue.functions) {
      extensions.injectFunction((FunctionIdentifier(function.name), function.info(), function.builder))
    }
    MorrisCoins.inject(extensions)
    OptionalOperators.inject(extensions).foreach(LoggerFactory.getLogger(getClass).warn(_))
  }
}
