package spark_sketches

import java.util.Arrays

/**
 * Keeps every hash up to a limit, and optionally the item that gave it.
 *
 * New hashes are appended, and sorted out only when the array is full. With thousands of groups that touches one
 * cache line a group, where a hash table would miss the cache on every row.
 */
abstract class SampleSketch(protected var capacity: Int, keepsItems: Boolean) extends HashSketch {
  protected var hashes = new Array[Long](4)
  protected var items: Array[Array[Byte]] = if (keepsItems) new Array(4) else null
  protected var size = 0
  /** The highest hash that is kept, as an unsigned number. */
  protected var limit: Long = -1L
  /** The size after the last sort. */
  private var settled = 0
  private var allNew = false
  private var itemBytes = 0L

  /** Lowers `size` and `limit` to what the capacity allows, given sorted and distinct hashes. */
  protected def cut(): Unit

  protected def footprint: Long = 112 + (if (items == null) 8L else 12L) * hashes.length + itemBytes

  protected final def keeps(hash: Long): Boolean = !below(limit, hash)

  protected final def below(a: Long, b: Long): Boolean = a + Long.MinValue < b + Long.MinValue

  /** Keeps a hash if it is within the limit. It is stored either way, as a branch would often be guessed wrong. */
  final def addHash(hash: Long): Unit = {
    if (size == hashes.length) makeRoom()
    hashes(size) = hash
    size += (((~limit & hash | ~(limit ^ hash) & limit - hash) >>> 63) ^ 1).toInt
  }

  protected final def addItem(hash: Long, item: Array[Byte]): Unit = {
    if (size == hashes.length) makeRoom()
    items(size) = item
    itemBytes += 24 + item.length
    resized()
    addHash(hash)
  }

  private def makeRoom(): Unit = {
    val appended = size
    // While nothing repeats and nothing can be cut, every other sort is skipped.
    if (allNew && size >= 64 && size <= capacity) allNew = false
    else { settle(); allNew = 16L * size > 15L * appended }
    // Small arrays grow until sorting is worth its set-up, unless they hold a mere value or two.
    if (2 * size > hashes.length || hashes.length < math.min(16 * size, 64)) {
      val length = math.min((if (hashes.length < 1024) 4 else 2) * hashes.length, math.max(2 * capacity, 64))
      if (length > hashes.length) resize(length)
    }
  }

  private def resize(length: Int): Unit = {
    hashes = Arrays.copyOf(hashes, length)
    if (items != null) items = Arrays.copyOf(items, length)
    resized()
  }

  /** Sorts, and drops repeats and what is past the limit. Hashes are uniform, so buckets do it in linear time. */
  protected final def settle(): Unit = if (settled != size) {
    val bucketBits = 33 - Integer.numberOfLeadingZeros(math.max(size - 1, 1))
    val shift = math.max(0, 64 - java.lang.Long.numberOfLeadingZeros(limit) - bucketBits)
    val buckets = (limit >>> shift).toInt + 1
    val scratch = SampleSketch.scratchFor(buckets + 1, size)
    val starts = scratch.starts
    val bucketed = scratch.hashes
    Arrays.fill(starts, 0, buckets + 1, 0)
    var i, kept = 0
    while (i < size) { if (keeps(hashes(i))) starts((hashes(i) >>> shift).toInt + 1) += 1; i += 1 }
    i = 1
    while (i <= buckets) { kept += starts(i); starts(i) = kept; i += 1 }
    val bucketedItems = if (items == null) null else new Array[Array[Byte]](kept)
    i = 0
    while (i < size) {
      if (keeps(hashes(i))) {
        val bucket = (hashes(i) >>> shift).toInt
        bucketed(starts(bucket)) = hashes(i)
        if (items != null) bucketedItems(starts(bucket)) = items(i)
        starts(bucket) += 1
      }
      i += 1
    }
    insertAll(bucketed, bucketedItems, kept)
    finishSettling()
  }

  private def insertAll(bucketed: Array[Long], bucketedItems: Array[Array[Byte]], count: Int): Unit = {
    def insert(i: Int) = insertNearEnd(bucketed(i), if (items == null) null else bucketedItems(i))
    var budget = 32L * count
    var next = 0
    size = 0
    while (next < count && budget >= 0) { budget -= insert(next); next += 1 }
    // Only hashes that were crafted to share a bucket get here, and they would take quadratic time.
    if (next < count) {
      size = 0
      (0 until count).sortBy(bucketed(_) + Long.MinValue).foreach(insert)
    }
  }

  private def finishSettling(): Unit = {
    cut()
    settled = size
    if (items != null) releaseItems()
  }

  /** Returns how far from the end the hash belongs. */
  private def insertNearEnd(hash: Long, item: Array[Byte]): Int = {
    var at = size
    while (at > 0 && below(hash, hashes(at - 1))) at -= 1
    if (at == 0 || hashes(at - 1) != hash) {
      var i = size
      while (i > at) {
        hashes(i) = hashes(i - 1)
        if (item != null) items(i) = items(i - 1)
        i -= 1
      }
      hashes(at) = hash
      if (item != null) items(at) = item
      size += 1
    } else if (item != null && Wire.compare(item, items(at - 1)) < 0) {
      // Should two values share all 64 bits, the smaller stands for both, whichever came first.
      items(at - 1) = item
    }
    size - at
  }

  private def releaseItems(): Unit = {
    Arrays.fill(items.asInstanceOf[Array[AnyRef]], size, items.length, null)
    itemBytes = 0
    var i = 0
    while (i < size) { itemBytes += 24 + items(i).length; i += 1 }
    resized()
  }

  protected def mergeIn(sketch: Sketch): Unit = {
    val other = sketch.asInstanceOf[SampleSketch]
    capacity = math.min(capacity, other.capacity)
    if (below(other.limit, limit)) limit = other.limit
    settled = -1
    val length = math.min(size + other.size, 2 * capacity)
    if (length > hashes.length) resize(math.max(length, math.min(2 * hashes.length, 2 * capacity)))
    var i = 0
    while (i < other.size) {
      if (items == null) addHash(other.hashes(i)) else addItem(other.hashes(i), other.items(i))
      i += 1
    }
  }

  /** Reads `count` hashes that must rise. `next` is given the one before, and may set `items(size)`. */
  protected final def readHashes(count: Int, disorder: String)(next: Long => Long): Unit = {
    resize(math.max(count, 4))
    var previous = 0L
    while (size < count) {
      val hash = next(previous)
      if (size > 0 && !below(previous, hash) || !keeps(hash)) throw Wire.damaged(disorder)
      hashes(size) = hash
      previous = hash
      size += 1
    }
    finishSettling()
  }
}

private object SampleSketch {
  final class Scratch(val starts: Array[Int], val hashes: Array[Long])

  private final val Shared = 1 << 14
  private val shared = ThreadLocal.withInitial[Scratch](() => new Scratch(new Array(2 * Shared + 1), new Array(Shared)))

  /** Reused where it is small, since new arrays would push the sketches out of the processor's cache. */
  def scratchFor(starts: Int, hashes: Int): Scratch =
    if (hashes <= Shared) shared.get else new Scratch(new Array(starts), new Array(hashes))
}
