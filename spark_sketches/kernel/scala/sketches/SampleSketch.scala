package spark_sketches

import java.util.Arrays

/**
 * Keeps every hash up to a limit, and optionally the item that gave it.
 *
 * New hashes are appended, and sorted out only when the array is full. With thousands of groups that touches one
 * cache line a group, where a hash table would miss the cache on every row.
 */
abstract class SampleSketch(protected var capacity: Int, keepsItems: Boolean) extends Sketch {
  protected var hashes = new Array[Long](4)
  protected var items: Array[Array[Byte]] = if (keepsItems) new Array(4) else null
  protected var size = 0
  /** The highest hash that is kept, as an unsigned number. */
  protected var limit: Long = -1L
  private var settled = true
  private var itemBytes = 0L

  /** Lowers `size` and `limit` to what the capacity allows, given sorted and distinct hashes. */
  protected def cut(): Unit

  protected def footprint: Long = 112 + (if (items == null) 8L else 12L) * hashes.length + itemBytes

  protected final def keeps(hash: Long): Boolean = !below(limit, hash)

  protected final def below(a: Long, b: Long): Boolean = a + Long.MinValue < b + Long.MinValue

  protected final def append(hash: Long, item: Array[Byte]): Unit = {
    if (size == hashes.length) makeRoom()
    hashes(size) = hash
    if (item != null) {
      items(size) = item
      itemBytes += 24 + item.length
      resized()
    }
    size += 1
    settled = false
  }

  private def makeRoom(): Unit = {
    settle()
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
  protected final def settle(): Unit = if (!settled) {
    val bucketBits = 33 - Integer.numberOfLeadingZeros(size)
    val shift = math.max(0, 64 - java.lang.Long.numberOfLeadingZeros(limit) - bucketBits)
    val starts = new Array[Int]((limit >>> shift).toInt + 2)
    var i = 0
    while (i < size) { if (keeps(hashes(i))) starts((hashes(i) >>> shift).toInt + 1) += 1; i += 1 }
    i = 1
    while (i < starts.length) { starts(i) += starts(i - 1); i += 1 }
    val bucketed = new Array[Long](starts(starts.length - 1))
    val bucketedItems = if (items == null) null else new Array[Array[Byte]](bucketed.length)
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
    size = 0
    i = 0
    while (i < bucketed.length) { insertNearEnd(bucketed(i), if (items == null) null else bucketedItems(i)); i += 1 }
    cut()
    settled = true
    if (items != null) releaseItems()
  }

  private def insertNearEnd(hash: Long, item: Array[Byte]): Unit = {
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
    settled = false
    val length = math.min(size + other.size, 2 * capacity)
    if (length > hashes.length) resize(math.max(length, math.min(2 * hashes.length, 2 * capacity)))
    var i = 0
    while (i < other.size) {
      if (keeps(other.hashes(i))) append(other.hashes(i), if (items == null) null else other.items(i))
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
    if (items != null) releaseItems()
    cut()
  }
}
