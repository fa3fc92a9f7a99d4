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
  def tryToGrow(sketchCount: Int): Boolean = size < math.min(256L * sketchCount, Backlog.MaxLength) && {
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
    val buckets = (sketchCount >>> shift) + 1
    CountingSort.Ints.sort(slots, hashes, size, shift, buckets, new Array(buckets + 1), sortedSlots, sortedHashes)
    var i = 0
    while (i < size) { sketches(sortedSlots(i)).asInstanceOf[HashSketch].addHash(sortedHashes(i)); i += 1 }
    size = 0
  }
}

private object Backlog {
  private final val MaxLength = 1 << 21
  private final val BucketBits = 9
}
