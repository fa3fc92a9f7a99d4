import java.util.Base64

import spark_sketches.{Sketch, SketchError}

/** For each line of Base64, prints what the kernel makes of those bytes. Any other exception ends the run. */
object ReaderProbe {
  def main(arguments: Array[String]): Unit = for (line <- scala.io.Source.stdin.getLines()) {
    val bytes = Base64.getDecoder.decode(line)
    def show(sketch: Sketch) = Base64.getEncoder.encodeToString(sketch.toBytes)
    println(try {
      val sketch = Sketch.fromBytes(bytes)
      val doubled =
        try show(Sketch.fromBytes(bytes).merge(Sketch.fromBytes(bytes)))
        catch { case _: SketchError => "-" }
      val estimate =
        try sketch.estimate.toString
        catch { case _: SketchError => "-" }
      s"read ${show(sketch)} $estimate $doubled"
    } catch { case refusal: SketchError => s"refused ${refusal.getMessage}" })
  }
}
