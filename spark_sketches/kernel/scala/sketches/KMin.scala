package spark_sketches

/** Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan (2002). */
final class KMin(k: Int) extends SampleSketch(k, keepsItems = false) {
  def kind: Kind = Kind.KMin
  def isEmpty: Boolean = size == 0

  protected def fillsAt(hash: Long): Unit = limit = hash

  protected def leanLength: Int = 2 * capacity

  private def isFull: Boolean = { settle(); size == capacity }

  /** The largest kept hash as a number in (0, 1], from the 53 bits that a double holds. */
  private def rate: Double = Math.scalb(((limit >>> 11) + 1).toDouble, -53)

  def estimate: Double = { checkUniform(); if (isFull) math.max(capacity, (capacity - 1) / rate) else size }

  def relativeError: Double = if (isFull) math.sqrt(math.max(1 - rate, Math.scalb(1.0, -53)) / (capacity - 2)) else 0

  protected def limits(z: Double): Intervals.Limits =
    Intervals.outwards(Intervals.trialsQuantile(capacity, rate, -z), Intervals.trialsQuantile(capacity, rate, z))

  protected def minCount: Long = size
  protected def highestSampled: Long = if (isFull) limit - 1 else limit
  def parameters: Seq[(String, Any)] = Seq(KMin.K.name -> capacity, "seed" -> seed)

  private def gap(i: Int): Long = if (i == 0) hashes(0) else hashes(i) - hashes(i - 1)

  private def gapWidth: Int = {
    var bits = 1L
    var i = 0
    while (i < size) { bits |= gap(i); i += 1 }
    bytesFor(bits)
  }

  private def bytesFor(bits: Long): Int = (Bits.length(bits) + 7) / 8

  protected def writeState(out: Writer): Unit = {
    checkUniform()
    val width = gapWidth
    out.varint(capacity)
    out.varint(size)
    out.varint(width)
    out.size = out.reserve(size * width) // Grows it just once.
    var i = 0
    while (i < size) { out.fixed(gap(i), width); i += 1 }
  }

  protected def readState(in: Reader): Unit = {
    capacity = KMin.K.read(in).toInt
    val count = in.bounded("hash count", 0, math.min(capacity, in.remaining)).toInt
    val width = in.bounded("gap width", 1, 8).toInt
    val bytes = in.bytes
    val start = in.skip(count.toLong * width)
    resize(math.max(count, 4))
    val read = hashes
    var hash = 0L
    var gapBits = 1L
    var i, rises = 0
    while (i < count) {
      val gap = Wire.fixedAt(bytes, start + i * width, width)
      gapBits |= gap
      if (i == 0 || Bits.below(hash, hash + gap)) rises += 1
      hash += gap
      read(i) = hash
      i += 1
    }
    if (rises < count) throw Wire.damaged("its hashes are out of order")
    if (width != bytesFor(gapBits)) throw Wire.damaged("its gaps are wider than they need be")
    size = count
    finishReading()
  }
}

final case class KMinRecipe(k: Int, seed: Long) extends ValueRecipe {
  protected def emptySketch(valueClass: ValueClass): Sketch = new KMin(k)
}

object KMin {
  val K = Parameter("k", 3, 1 << 24)
}
