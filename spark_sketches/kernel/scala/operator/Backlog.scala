package spark_sketches

import java.util.Arrays

/**
 * Holds hashes back, to hand them to their sketches one neighbourhood at a time.
 *
 * Thousands of sketches do not fit the processor's cache. Fed in the order of the rows, each update would wait for
 * memory several times over.
 */
final class Backlog(meter: Meter) {
  private var slots, sortedSlots = new Array[Int](0)
  private var hashes, sortedHashes = new Array[Long](0)
  private var size = 0

  def isFull: Boolean = size == slots.length

  def add(slot: Int, hash: Long): Unit = {
    slots(size) = slot
    hashes(size) = hash
    size += 1
  }

  /** Grows, as long as that makes visits to each of so many sketches worthwhile. */
  def tryToGrow(sketchCount: Int): Boolean = size < math.min(256L * sketchCount, Backlog.Longest) && {
    val length = math.max(1024, 2 * size)
    meter.charge(24L * (length - size))
    slots = Arrays.copyOf(slots, length)
    hashes = Arrays.copyOf(hashes, length)
    true
  }

  def deliver(sketches: Array[Sketch], sketchCount: Int): Unit = if (size > 0) {
    if (sortedSlots.length < size) {
      sortedSlots = new Array(slots.length)
      sortedHashes = new Array(slots.length)
    }
    val shift = math.max(0, 32 - Integer.numberOfLeadingZeros(sketchCount) - Backlog.BucketBits)
    val starts = new Array[Int]((sketchCount >>> shift) + 2)
    var i = 0
    while (i < size) { starts((slots(i) >>> shift) + 1) += 1; i += 1 }
    i = 1
    while (i < starts.length) { starts(i) += starts(i - 1); i += 1 }
    i = 0
    while (i < size) {
      val at = starts(slots(i) >>> shift)
      starts(slots(i) >>> shift) = at + 1
      sortedSlots(at) = slots(i)
      sortedHashes(at) = hashes(i)
      i += 1
    }
    i = 0
    while (i < size) { sketches(sortedSlots(i)).asInstanceOf[HashSketch].addHash(sortedHashes(i)); i += 1 }
    size = 0
  }
}

private object Backlog {
  private final val Longest = 1 << 21
  private final val BucketBits = 9
}
