package spark_sketches

import java.lang.Long.numberOfLeadingZeros

import org.apache.spark.unsafe.Platform

import spark_sketches.Intervals.{gammaQuantile, outwards, Limits}

/** Flajolet, Fusy, Gandouet and Meunier (2007). hyperloglog/sketch.py explains the tokens. */
final class HyperLogLog(private var precision: Int) extends HashSketch with SetSketch {
  import HyperLogLog._

  // Null once dense. No token is zero. They form an open-addressed set, except after being read or packed.
  private var tokens = new Array[Int](8)
  private var tokenCount = 0
  private var isSet = true
  private var isSorted = false
  private var registers: Array[Byte] = _

  def kind: Kind = Kind.HyperLogLog
  def isEmpty: Boolean = registers == null && tokenCount == 0
  protected def footprint: Long = 80 + (if (registers == null) 4 * tokens.length else registers.length)

  /** As many as take the bytes of the stored registers. */
  private def maxTokens: Int = math.max(32, 1 << (precision - 3))

  def addHash(hash: Long): Unit = if (registers == null) addToken(tokenOf(hash)) else raise(hash)

  private def raise(hash: Long): Unit = {
    val index = (hash >>> (64 - precision)).toInt
    val rank = numberOfLeadingZeros((hash << precision) | (1L << (precision - 1))) + 1
    registers(index) = math.max(registers(index), rank).toByte
  }

  override def addHashes(hashes: Array[Long], count: Int): Unit = {
    var i = 0
    while (i < count && registers == null) { addHash(hashes(i)); i += 1 }
    while (i < count) { raise(hashes(i)); i += 1 }
  }

  /** Leaves the tokens side by side. A loop over the set would often guess wrong whether a place is free. */
  private def packTokens(): Unit = if (isSet) {
    val packed = new Array[Int](tokenCount)
    var i, count = 0
    // The sign bit of `token | -token` is 1 unless the token is zero.
    while (count < tokenCount) { packed(count) = tokens(i); count += (tokens(i) | -tokens(i)) >>> 31; i += 1 }
    tokens = packed
    isSet = false
    resized()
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
    isSorted = false
    var i = 0
    while (i < old.length) { if (old(i) != 0) insert(tokens, old(i)); i += 1 }
    resized()
  }

  /** Adds, for each token or register of a sketch of at least this precision, a hash that would have set it. */
  private def replay(tokens: Array[Int], registers: Array[Byte], precision: Int): Unit = {
    val width = 64 - precision
    var i = 0
    if (registers == null) {
      while (i < tokens.length) { if (tokens(i) != 0) addHash(hashOf(tokens(i))); i += 1 }
    } else while (i < registers.length) {
      if (registers(i) != 0) raise((i.toLong << width) | ((1L << width) >>> registers(i)))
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
    if (other.registers == null) other.packTokens()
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
        // A byte keeps its top bit unless the subtraction borrows it.
        val mineWins = ((((mine | TopBits) - theirs) >>> 7) & Ones) * 0xff
        Platform.putLong(registers, at, (mine & mineWins) | (theirs & ~mineWins))
        at += 8
      }
    }
  }

  override def checkUniform(): Unit =
    if (registers == null) checkTokens(asRegisters = false) else checkedHistogram()

  private def checkedHistogram(): Array[Int] = {
    val counts = HllEstimators.histogram(registers)
    Uniformity.require(Uniformity.registerSurprise(registers, counts, maxTokens + 1), kind, seed)
    counts
  }

  /** Tokens count rightly wherever they lie, until they are so crowded that they collide. */
  private def checkTokens(asRegisters: Boolean): Unit = {
    var last = 0L
    var i = 0
    while (i < tokens.length) { last = math.max(last, Integer.toUnsignedLong(tokens(i))); i += 1 }
    val share = (last + 1.0) / (1L << 32)
    if (asRegisters || tokenCount * (tokenCount - 1.0) / 2 / TokenSpace >= NegligibleCollisions * share) {
      Uniformity.require(Uniformity.allLowSurprise(tokenCount, share), kind, seed)
    }
  }

  def estimate: Double = if (registers != null) HllEstimators.estimate(checkedHistogram(), precision)
  else {
    checkUniform()
    tokenCount + expectedCollisions(tokenCount)
  }

  private def uncheckedEstimate: Double = HllEstimators.estimate(HllEstimators.histogram(registers), precision)

  def relativeError: Double =
    if (registers == null) math.sqrt(expectedCollisions(tokenCount)) / math.max(1, tokenCount)
    else HllEstimators.relativeError(uncheckedEstimate, precision)

  /** Of tokens, that is. Registers are bounded below in one pass over them. */
  protected def limits(z: Double): Limits = {
    val lost = expectedCollisions(tokenCount)
    outwards(tokenCount + gammaQuantile(lost, lost, -z), tokenCount + gammaQuantile(lost, lost, z))
  }

  protected def minCount: Long = tokenCount

  override def bounds(z: Double): Bounds = if (registers == null) super.bounds(z)
  else {
    val counts = checkedHistogram()
    val estimate = HllEstimators.estimate(counts, precision)
    val error = estimate * HllEstimators.relativeError(estimate, precision)
    val (lower, upper) = outwards(gammaQuantile(estimate, error * error, -z), gammaQuantile(estimate, error * error, z))
    val proven = math.max(maxTokens + 1, registers.length - counts(0))
    Bounds.enclosing(estimate, math.max(lower, proven), math.max(upper, proven))
  }

  def parameters: Seq[(String, Any)] = Seq(Precision.name -> precision, "seed" -> seed)

  def compare(sketch: SetSketch, z: Double): Comparison = {
    checkCompatible(sketch, "compare")
    val other = sketch.asInstanceOf[HyperLogLog]
    val (mySize, theirSize) = (bounds(z), other.bounds(z))
    if (isEmpty || other.isEmpty) {
      Comparison.withEmpty(mySize, theirSize)
    } else if (registers == null && other.registers == null) compareTokens(other, mySize, theirSize, z)
    else {
      val common = Seq(this, other).filter(_.registers != null).map(_.precision).min
      new HllLikelihood(operand(common, mySize), other.operand(common, theirSize), z).comparison(mySize, theirSize)
    }
  }

  private def operand(common: Int, size: Bounds): HllLikelihood.Operand =
    if (registers != null && precision == common) {
      new HllLikelihood.Operand(registers, size.estimate, HllEstimators.relativeError(size.estimate, common))
    } else {
      val dense = new HyperLogLog(common)
      dense.rebuildDense(common)
      dense.replay(tokens, registers, precision)
      if (registers != null) new HllLikelihood.Operand(dense.registers, dense.uncheckedEstimate, dense.relativeError)
      else {
        checkTokens(asRegisters = true)
        new HllLikelihood.Operand(dense.registers, size.estimate, 0)
      }
    }

  private def compareTokens(other: HyperLogLog, mySize: Bounds, theirSize: Bounds, z: Double): Comparison = {
    def widened(sketch: HyperLogLog) = {
      val (narrow, wide) = (sketch.sortedTokens, new Array[Long](sketch.tokenCount))
      for (i <- wide.indices) wide(i) = Integer.toUnsignedLong(narrow(i))
      wide
    }
    val common = HashSample.countShared(widened(this), tokenCount, widened(other), other.tokenCount)
    val (onlyMine, onlyTheirs) = (tokenCount - common, other.tokenCount - common)
    val collisions = expectedCollisions(onlyMine + common + onlyTheirs)
    val slack = math.ceil(gammaQuantile(collisions, collisions, z)).toLong
    Comparison(
      Side(mySize, onlyMine),
      Side(theirSize, onlyTheirs),
      common + expectedCollisions(common),
      (common - slack, common + slack),
      (onlyMine, onlyMine + slack)
    )
  }

  protected def writeState(out: Writer): Unit = {
    out.byte(precision)
    out.byte(if (registers == null) 0 else 1)
    if (registers == null) writeTokens(out) else writeRegisters(out)
  }

  private def sortedTokens: Array[Int] = if (isSorted) tokens
  else {
    packTokens()
    val count = tokenCount
    // Tokens are uniform, so each is put in its bucket and then moved down to its place.
    val shift = Integer.numberOfLeadingZeros(count | 1)
    val buckets = 1 << (32 - shift)
    val sorted = new Array[Int](count)
    CountingSort.Ints.sort(tokens, null, count, shift, buckets, new Array(buckets + 1), sorted, null)
    var i = 1
    while (i < count) {
      val token = sorted(i)
      var at = i
      while (at > 0 && Integer.compareUnsigned(sorted(at - 1), token) > 0) { sorted(at) = sorted(at - 1); at -= 1 }
      sorted(at) = token
      i += 1
    }
    sorted
  }

  private def writeTokens(out: Writer): Unit = {
    val sorted = sortedTokens
    out.varint(tokenCount)
    val at = out.reserve(4 * tokenCount)
    var i = 0
    while (i < tokenCount) { out.fixedAt(at + 4 * i, sorted(i), 4); i += 1 }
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
      packed(at + i) = (math.min(low, Escape) | (math.min(high, Escape) << 4)).toByte
      offsetBits |= (low + 1) | (high + 1)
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
    isSorted = true
    var previous = 0L
    while (tokenCount < tokens.length) {
      val token = in.fixed(4)
      val tail = token & TailMask
      if (token <= previous || (if (isRare(token.toInt)) tail > MaxRareTail else tail == 0)) {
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
      val packed = Platform.getLong(in.bytes, packedAt + (i & (size / 2 - 1)))
      val offsets = (if (i < size / 2) packed else packed >>> 4) & (Ones * Escape)
      Platform.putLong(registers, Wire.Start + i, offsets + Ones * floor)
      if (((offsets + Ones) & (Ones << 4)) != 0) { // Some offset is 15, and overflows its four bits.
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
      excess |= offsets + Ones * (floor + 127 - highest) // A rank above the highest sets its top bit.
      i += 8
    }
    if (!possible || (excess & TopBits) != 0 || (seen == 0 && floor == 0) || !holds(registers, floor.toInt)) {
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
  private final val TopBits = Ones << 7

  /** A rare token's low 12 bits hold twice the leading zeros of the hash's last 33 bits, and 1. */
  private final val TailMask = 0xfff
  private final val RareBits = 33
  private final val MaxRareTail = 2 * RareBits + 1
  private final val TokenSpace = 1L << 31

  /** While fewer collisions than this are expected among the tokens, their number is given as the exact count. */
  private final val NegligibleCollisions = 0.001

  private def expectedCollisions(tokens: Int): Double = {
    val collisions = tokens * (tokens - 1.0) / 2 / TokenSpace
    if (collisions >= NegligibleCollisions) collisions else 0
  }

  private def holds(registers: Array[Byte], rank: Int): Boolean = {
    var at = Wire.Start
    while (at < Wire.Start + registers.length) {
      // Only a byte that equals the rank turns to zero, and then borrows.
      if ((((Platform.getLong(registers, at) ^ (Ones * rank)) - Ones) & TopBits) != 0) return true
      at += 8
    }
    false
  }

  private def tokenOf(hash: Long): Int = {
    val token = (hash >>> 32).toInt & ~1
    def zeros = RareBits - Bits.length(hash & ((1L << RareBits) - 1))
    if ((token & TailMask) != 0) token else token | (2 * zeros + 1)
  }

  private def isRare(token: Int): Boolean = (token & 1) == 1

  private def hashOf(token: Int): Long = if (!isRare(token)) token.toLong << 32
  else {
    val zeros = (token & TailMask) >>> 1
    ((token & ~TailMask).toLong << 32) | ((1L << (RareBits - 1)) >>> zeros)
  }

  private def insert(tokens: Array[Int], token: Int): Boolean = {
    val mask = tokens.length - 1
    var slot = ((token * Bits.GoldenRatio) >>> 32).toInt & mask
    while (tokens(slot) != 0) {
      if (tokens(slot) == token) return false
      slot = (slot + 1) & mask
    }
    tokens(slot) = token
    true
  }
}
