package spark_sketches

/** Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan (2002). */
final class KMin(k: Int) extends SampleSketch(k, keepsItems = false) {
  def kind: Kind = Kind.KMin
  def isEmpty: Boolean = size == 0

  protected def fillsAt(hash: Long): Unit = limit = hash

  protected def leanLength: Int = 2 * capacity

  def estimate: Double = {
    checkUniform()
    if (size < capacity) size else math.max(capacity, (capacity - 1) / (((limit >>> 11) + 1).toDouble / (1L << 53)))
  }

  private def gap(i: Int): Long = if (i == 0) hashes(0) else hashes(i) - hashes(i - 1)

  private def gapWidth: Int = {
    var bits = 1L
    var i = 0
    while (i < size) { bits |= gap(i); i += 1 }
    (71 - java.lang.Long.numberOfLeadingZeros(bits)) / 8
  }

  protected def writeState(out: Writer): Unit = {
    checkUniform()
    val width = gapWidth
    out.varint(capacity)
    out.varint(size)
    out.varint(width)
    val at = out.reserve(size * width)
    var i = 0
    while (i < size) { out.fixedAt(at + i * width, gap(i), width); i += 1 }
  }

  protected def readState(in: Reader): Unit = {
    capacity = KMin.K.read(in).toInt
    val count = in.bounded("hash count", 0, math.min(capacity, in.remaining)).toInt
    val width = in.bounded("gap width", 1, 8).toInt
    readHashes(count, "its hashes are out of order")(_ + in.fixed(width))
    if (width != gapWidth) throw Wire.damaged("its gaps are wider than they need be")
  }
}

final case class KMinRecipe(k: Int, seed: Long) extends ValueRecipe {
  protected def emptySketch(valueClass: ValueClass): Sketch = new KMin(k)
}

object KMin {
  val K = Parameter("k", 3, 1 << 24)
}
