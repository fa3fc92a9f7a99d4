package spark_sketches

import java.lang.Long.numberOfLeadingZeros

import org.apache.spark.unsafe.Platform

/** Flajolet, Fusy, Gandouet and Meunier (2007). hyperloglog/sketch.py explains the tokens. */
final class HyperLogLog(private var precision: Int) extends HashSketch {
  import HyperLogLog._

  // Null once dense. No token is zero. They form an open-addressed set, except straight after being read.
  private var tokens = new Array[Int](8)
  private var tokenCount = 0
  private var isSet = true
  private var registers: Array[Byte] = _

  def kind: Kind = Kind.HyperLogLog
  def isEmpty: Boolean = registers == null && tokenCount == 0
  protected def footprint: Long = 80 + (if (registers == null) 4 * tokens.length else registers.length)
  private def maxTokens: Int = math.max(32, 1 << precision - 3)

  def addHash(hash: Long): Unit = if (registers == null) addToken(tokenOf(hash)) else raise(hash)

  private def raise(hash: Long): Unit = {
    val index = (hash >>> 64 - precision).toInt
    val rank = numberOfLeadingZeros(hash << precision | 1L << precision - 1) + 1
    registers(index) = math.max(registers(index), rank).toByte
  }

  private def addToken(token: Int): Unit = {
    if (!isSet) rehash()
    if (insert(tokens, token)) {
      tokenCount += 1
      if (tokenCount > maxTokens) rebuildDense(precision) else if (4 * tokenCount > 3 * tokens.length) rehash()
    }
  }

  // Growing fourfold saves rehashing, which would otherwise cost as much as the adding.
  private def rehash(): Unit = {
    val old = tokens
    tokens = new Array[Int](math.min(8 * Integer.highestOneBit(tokenCount | 2), 2 * maxTokens))
    isSet = true
    var i = 0
    while (i < old.length) { if (old(i) != 0) insert(tokens, old(i)); i += 1 }
    resized()
  }

  /** Adds, for each token or register of a sketch of at least this precision, a hash that would have set it. */
  private def replay(tokens: Array[Int], registers: Array[Byte], precision: Int): Unit = {
    var i = 0
    if (registers == null) {
      while (i < tokens.length) { if (tokens(i) != 0) addHash(hashOf(tokens(i))); i += 1 }
    } else while (i < registers.length) {
      if (registers(i) != 0) raise(i.toLong << 64 - precision | 1L << 64 - precision >>> registers(i))
      i += 1
    }
  }

  private def rebuildDense(newPrecision: Int): Unit = {
    val oldTokens = tokens
    val oldRegisters = registers
    val oldPrecision = precision
    tokens = null
    precision = newPrecision
    registers = new Array[Byte](1 << precision)
    replay(oldTokens, oldRegisters, oldPrecision)
    resized()
  }

  protected def mergeIn(sketch: Sketch): Unit = {
    val other = sketch.asInstanceOf[HyperLogLog]
    val common = math.min(precision, other.precision)
    if (registers == null) {
      precision = common
      // Straight to dense where the union is sure to be, and not by way of a set of tokens.
      if (other.registers != null || math.max(tokenCount, other.tokenCount) > maxTokens) rebuildDense(common)
    } else if (common < precision) rebuildDense(common)
    if (other.registers == null || other.precision > common) replay(other.tokens, other.registers, other.precision)
    else {
      var at = Wire.Start
      while (at < Wire.Start + registers.length) {
        val mine = Platform.getLong(registers, at)
        val theirs = Platform.getLong(other.registers, at)
        val mineWins = (((mine | Ones << 7) - theirs) >>> 7 & Ones) * 0xff
        Platform.putLong(registers, at, mine & mineWins | theirs & ~mineWins)
        at += 8
      }
    }
  }

  private def rankCounts: Array[Int] = {
    val counts = new Array[Int](66 - precision)
    var i = 0
    while (i < registers.length) { counts(registers(i)) += 1; i += 1 }
    counts
  }

  override def checkUniform(): Unit =
    if (registers == null) checkTokens(asRegisters = false) else checkRegisters(rankCounts)

  private def checkRegisters(counts: Array[Int]): Unit =
    Uniformity.require(Uniformity.registerSurprise(registers, counts, maxTokens + 1), kind, seed)

  /** Tokens count rightly wherever they lie, until they are so crowded that they collide. */
  private def checkTokens(asRegisters: Boolean): Unit = {
    var last = 0L
    var i = 0
    while (i < tokens.length) { last = math.max(last, Integer.toUnsignedLong(tokens(i))); i += 1 }
    val share = (last + 1.0) / (1L << 32)
    if (asRegisters || tokenCount * (tokenCount - 1.0) / 2 / (1L << 31) >= 0.001 * share) {
      Uniformity.require(Uniformity.allLowSurprise(tokenCount, share), kind, seed)
    }
  }

  /** Operation for operation as in hyperloglog/estimators.py, so that both give the same double. */
  def estimate: Double = if (registers == null) {
    checkUniform()
    val collisions = tokenCount * (tokenCount - 1.0) / 2 / (1L << 31)
    if (collisions >= 0.001) tokenCount + collisions else tokenCount
  } else {
    val size = registers.length.toDouble
    val counts = rankCounts
    checkRegisters(counts)
    var total = size * tau(1 - counts.last / size)
    for (rank <- counts.length - 2 to 1 by -1) total = (total + counts(rank)) / 2
    val unset = counts(0) / size
    total += size * sigma(unset)
    0.7213475204444817 * size * size / total / (1 + (1.079 - 0.579 * unset) / size)
  }

  protected def writeState(out: Writer): Unit = {
    out.byte(precision)
    out.byte(if (registers == null) 0 else 1)
    if (registers == null) writeTokens(out) else writeRegisters(out)
  }

  private def writeTokens(out: Writer): Unit = {
    val unsorted = new Array[Int](tokenCount + 1)
    var i, count = 0
    while (count < tokenCount) { unsorted(count) = tokens(i); count += (tokens(i) | -tokens(i)) >>> 31; i += 1 }
    // Tokens are uniform, so each is put in its bucket and then moved down to its place.
    val shift = Integer.numberOfLeadingZeros(count | 1)
    val buckets = 1 << (32 - shift)
    val sorted = new Array[Int](count)
    CountingSort.Ints.sort(unsorted, null, count, shift, buckets, new Array(buckets + 1), sorted, null)
    i = 1
    while (i < count) {
      val token = sorted(i)
      var at = i
      while (at > 0 && Integer.compareUnsigned(sorted(at - 1), token) > 0) { sorted(at) = sorted(at - 1); at -= 1 }
      sorted(at) = token
      i += 1
    }
    out.varint(count)
    val at = out.reserve(4 * count)
    i = 0
    while (i < count) { out.fixedAt(at + 4 * i, sorted(i), 4); i += 1 }
  }

  private def writeRegisters(out: Writer): Unit = {
    var floor, i = 0
    while (!holds(registers, floor)) floor += 1
    out.byte(floor)
    val half = registers.length / 2
    val at = out.reserve(half)
    val packed = out.bytes
    var offsetBits = 0
    while (i < half) {
      val low = registers(i) - floor
      val high = registers(half + i) - floor
      packed(at + i) = (math.min(low, Escape) | math.min(high, Escape) << 4).toByte
      offsetBits |= low + 1 | high + 1
      i += 1
    }
    i = 0
    if (offsetBits > Escape) while (i < registers.length) {
      if (registers(i) - floor >= Escape) out.byte(registers(i))
      i += 1
    }
  }

  protected def readState(in: Reader): Unit = {
    precision = Precision.read(in).toInt
    if (in.bounded("representation", 0, 1) == 0) readTokens(in) else readRegisters(in)
  }

  private def readTokens(in: Reader): Unit = {
    tokens = new Array[Int](in.bounded("token count", 0, math.min(maxTokens, in.remaining / 4)).toInt)
    isSet = false
    var previous = 0L
    while (tokenCount < tokens.length) {
      val token = in.fixed(4)
      if (token <= previous || (if ((token & 1) == 1) (token & 0xfff) > 2 * 33 + 1 else (token & 0xfff) == 0)) {
        throw Wire.damaged("its tokens are impossible, or out of order")
      }
      tokens(tokenCount) = token.toInt
      tokenCount += 1
      previous = token
    }
  }

  private def readRegisters(in: Reader): Unit = {
    val highest = 65 - precision
    val floor = in.bounded("lowest register", 0, highest - 1)
    val size = 1 << precision
    val packedAt = Wire.Start + in.skip(size / 2)
    tokens = null
    registers = new Array[Byte](size)
    var possible = true
    var seen, excess = 0L
    var i = 0
    while (i < size) {
      val packed = Platform.getLong(in.bytes, packedAt + (i & size / 2 - 1))
      val offsets = (if (i < size / 2) packed else packed >>> 4) & Ones * 15
      Platform.putLong(registers, Wire.Start + i, offsets + Ones * floor)
      if ((offsets + Ones & Ones << 4) != 0) {
        var j = i
        while (j < i + 8) {
          if (registers(j) == floor + Escape) {
            val rank = in.byte()
            possible &= rank >= floor + Escape && rank <= highest
            registers(j) = rank.toByte
          }
          j += 1
        }
      }
      seen |= offsets
      excess |= offsets + Ones * (floor + 127 - highest)
      i += 8
    }
    if (!possible || (excess & Ones << 7) != 0 || seen == 0 && floor == 0 || !holds(registers, floor.toInt)) {
      throw Wire.damaged("its registers are impossible")
    }
  }
}

final case class HyperLogLogRecipe(precision: Int, seed: Long) extends ValueRecipe {
  protected def emptySketch(valueClass: ValueClass): Sketch = new HyperLogLog(precision)
}

object HyperLogLog {
  val Precision = Parameter("precision", 4, 20)
  private final val Escape = 15
  // Registers are below 128, so a long works on eight at once with no carries between them.
  private final val Ones = 0x0101010101010101L

  private def holds(registers: Array[Byte], rank: Int): Boolean = {
    var at = Wire.Start
    while (at < Wire.Start + registers.length) {
      if (((Platform.getLong(registers, at) ^ Ones * rank) - Ones & Ones << 7) != 0) return true
      at += 8
    }
    false
  }

  private def tokenOf(hash: Long): Int = {
    val token = (hash >>> 32).toInt & ~1
    if ((token & 0xfff) != 0) token else token | 2 * (numberOfLeadingZeros(hash & (1L << 33) - 1) - 31) + 1
  }

  private def hashOf(token: Int): Long =
    if ((token & 1) == 0) token.toLong << 32 else (token >>> 12).toLong << 44 | 1L << 32 >>> ((token & 0xfff) >>> 1)

  private def insert(tokens: Array[Int], token: Int): Boolean = {
    val mask = tokens.length - 1
    var slot = (token * 0x9e3779b97f4a7c15L >>> 32).toInt & mask
    while (tokens(slot) != 0) {
      if (tokens(slot) == token) return false
      slot = slot + 1 & mask
    }
    tokens(slot) = token
    true
  }

  private def sigma(start: Double): Double = {
    var share, total = start
    var weight = 1.0
    var previous = -1.0
    while (total != previous) {
      previous = total
      share *= share
      total += share * weight
      weight *= 2
    }
    total
  }

  private def tau(start: Double): Double = if (start == 1) 0
  else {
    var share = start
    var total = 1 - start
    var weight = 1.0
    var previous = -1.0
    while (total != previous) {
      previous = total
      share = math.sqrt(share)
      weight /= 2
      total -= (1 - share) * (1 - share) * weight
    }
    total / 3
  }
}
