package spark_sketches

/** The first `size` hashes rise as unsigned numbers, and include all of a set's hashes up to `highest`. */
final class HashSample(val hashes: Array[Long], val size: Int, val highest: Long) {
  def countUpTo(limit: Long): Int = {
    var low = 0
    var high = size
    while (low < high) {
      val middle = (low + high) >>> 1
      if (Bits.below(limit, hashes(middle))) high = middle else low = middle + 1
    }
    low
  }
}

object HashSample {

  /** How many numbers two rising runs have in common. No branch depends on them, as none could be foreseen. */
  def countShared(a: Array[Long], aCount: Int, b: Array[Long], bCount: Int): Int = {
    var i, j, steps = 0
    while (i < aCount && j < bCount) {
      val mine = a(i)
      val theirs = b(j)
      i += 1 - Bits.borrow(theirs, mine)
      j += 1 - Bits.borrow(mine, theirs)
      steps += 1
    }
    // Each step passes one number, or two that are equal.
    i + j - steps
  }
}
