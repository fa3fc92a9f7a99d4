package spark_sketches

import java.lang.Long.{numberOfLeadingZeros, rotateRight}

import org.apache.spark.sql.catalyst.expressions.XXH64

/** Chakraborty, Vinodchandran and Meel (2022), with each value's coins taken from its hash. */
final class CVM(initialCapacity: Int, holds: ValueClass) extends SampleSketch(initialCapacity, !holds.isWord) {
  def kind: Kind = Kind.CVM
  def isEmpty: Boolean = size == 0 && level == 0
  private def level: Int = numberOfLeadingZeros(limit)

  override def keepsValues: Boolean = true

  override def addHashedBytes(hash: Long, base: AnyRef, offset: Long, length: Int): Unit = {
    Items.checkRetainable(length)
    addItem(hash, base, offset, length)
  }

  protected def fillsAt(hash: Long): Unit = while (keeps(hash)) limit >>>= 1

  protected def leanLength: Int = capacity + capacity / 4

  def estimate: Double = { checkUniform(); Math.scalb(size.toDouble, level) }

  protected def writeState(out: Writer): Unit = {
    checkUniform()
    out.varint(capacity)
    out.varint(level)
    out.varint(size)
    var i = 0
    while (i < size) {
      if (pool == null) out.signedVarint(CVM.wordOf(hashes(i), seed))
      else out.sized(pool.bytes, ItemPool.start(places(i)), ItemPool.length(places(i)))
      i += 1
    }
  }

  protected def readState(in: Reader): Unit = {
    capacity = CVM.Capacity.read(in).toInt
    limit = in.bounded("level", 0, 64) match { case 64 => 0L; case stored => -1L >>> stored.toInt }
    val count = in.bounded("item count", 0, math.min(capacity - 1, in.remaining)).toInt
    if (pool != null) pool = new ItemPool(in.bytes)
    readHashes(count, "its values are out of order, or do not belong at its level") { _ =>
      if (pool == null) XXH64.hashLong(in.signedVarint(), seed)
      else {
        val length = in.bounded("item length", 0, Items.MaxItemBytes).toInt
        val start = in.skip(length)
        places(size) = ItemPool.place(start, length)
        XXH64.hashUnsafeBytes(in.bytes, Wire.Start + start, length, seed)
      }
    }
  }
}

final case class CvmRecipe(capacity: Int, seed: Long) extends ValueRecipe {
  protected def emptySketch(valueClass: ValueClass): Sketch = new CVM(capacity, valueClass)
}

object CVM {
  val Capacity = Parameter("capacity", 2, 1 << 24)

  private def inverse(odd: Long): Long = BigInt(odd).modInverse(BigInt(1) << 64).toLong
  private val Undo1 = inverse(0x9e3779b185ebca87L)
  private val Undo2 = inverse(0xc2b2ae3d27d4eb4fL)
  private val Undo3 = inverse(0x165667b19e3779f9L)

  /** XXH64 of one word is a bijection. Running it backwards spares keeping each word beside its hash. */
  private def wordOf(hash: Long, seed: Long): Long = {
    var state = (hash ^ hash >>> 32) * Undo3
    state = (state ^ state >>> 29 ^ state >>> 58) * Undo2
    state = rotateRight(((state ^ state >>> 33) - 0x85ebca77c2b2ae63L) * Undo1, 27)
    rotateRight((state ^ seed + 0x27d4eb2f165667c5L + 8) * Undo1, 31) * Undo2
  }
}
