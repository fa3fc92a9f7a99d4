package spark_sketches

import org.apache.spark.sql.{SparkSession, SparkSessionExtensions}

/**
 * The only way into this folder, which makes queries faster and changes no answer. On a Spark that it does not
 * compile against, `fallback/Operators.scala` takes its place.
 */
object Operators {

  /** For a running session. Calling it again is harmless. */
  def install(session: SparkSession): Unit =
    if (!session.experimental.extraStrategies.exists(_.isInstanceOf[SketchStrategy])) {
      session.experimental.extraStrategies :+= new SketchStrategy(session)
      session.experimental.extraOptimizations :+= MarkStreamingSketches
    }

  /** For every session of a server. */
  def inject(extensions: SparkSessionExtensions): Unit = {
    extensions.injectPlannerStrategy(new SketchStrategy(_))
    extensions.injectPreCBORule(_ => MarkStreamingSketches)
  }
}
