package spark_sketches

import java.util.Arrays

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions.{GenericInternalRow, JoinedRow, UnsafeRow, XXH64}
import org.apache.spark.sql.types._
import org.apache.spark.unsafe.Platform.{getByte, getInt, getLong}
import org.apache.spark.unsafe.array.ByteArrayMethods
import org.apache.spark.unsafe.types.UTF8String

/** The commonest keys are looked up as they are, without first being written into a row. */
object KeyShape extends Enumeration {
  val Global, Word, Text, Row = Value

  def of(types: Seq[DataType]): Value = types match {
    case Seq() => Global
    case Seq(ByteType | ShortType | IntegerType | LongType | DateType | TimestampType | TimestampNTZType) => Word
    case Seq(_: StringType) => Text
    case _ => Row
  }
}

/** Numbers the keys in order of arrival, and keeps each group's sketches and ordinary buffers by that number. */
final class GroupTable(keyTypes: Seq[DataType], feeders: Array[Feeder], initialBuffer: UnsafeRow, owner: Groups)
    extends Iterator[InternalRow] with Meter {

  private val shape = KeyShape.of(keyTypes)
  private val bufferBytes = initialBuffer.getSizeInBytes
  private val bufferRow = new UnsafeRow(initialBuffer.numFields)
  private var count, emitted = 0
  private var nullGroup = -1
  private var charged = 0L

  // Open addressing. A slot is two longs: a tag (the word, or the hash of the bytes), and the group's number plus one.
  private var slots = new Array[Long](2 * GroupTable.FewestSlots)

  /** Each group's key if that is a word, or the tail of its short text. */
  private var words = new Array[Long](0)
  private var keys = new Array[Array[Byte]](0)
  private var sketches = new Array[Sketch](0)
  private var buffers = new Array[Byte](0)

  private val backlog = new Backlog(this)

  if (shape == KeyShape.Global) findNull()

  def sketch(slot: Int): Sketch = sketches(slot)

  /** Whether hashes should be deferred, and not added at once. */
  def isLarge: Boolean = count > GroupTable.MostCachedGroups

  def defer(slot: Int, hash: Long): Unit = {
    if (backlog.isFull && !backlog.tryToGrow(count * feeders.length)) deliver()
    backlog.add(slot, hash)
  }

  def deliver(): Unit = backlog.deliver(sketches, count * feeders.length)

  def feed(slot: Int, function: Int, value: AnyRef): Unit = {
    val fed = feeders(function).feed(sketches(slot), value)
    if (fed ne sketches(slot)) {
      sketches(slot).detach()
      sketches(slot) = fed
      fed.attach(owner)
    }
  }

  def buffer(group: Int): UnsafeRow = {
    bufferRow.pointTo(buffers, Wire.Start + group * bufferBytes, bufferBytes)
    bufferRow
  }

  def findNull(): Int = { if (nullGroup < 0) nullGroup = addGroup(0, null); nullGroup }

  def findWord(word: Long): Int = {
    var at = home(word)
    while (slots(at + 1) != 0) {
      if (slots(at) == word) return slots(at + 1).toInt - 1
      at = at + 2 & slots.length - 1
    }
    occupy(at, word, word, null)
  }

  def findRow(key: UnsafeRow): Int = findBytes(key.getBaseObject, key.getBaseOffset, key.getSizeInBytes)

  /** Up to 16 bytes are told apart by their length and their two ends, with no loop to hash or compare them. */
  def findText(base: AnyRef, offset: Long, length: Int): Int = if (length > 16) findBytes(base, offset, length)
  else {
    val end = offset + length
    var head, tail = 0L
    if (length >= 8) { head = getLong(base, offset); tail = getLong(base, end - 8) }
    else if (length >= 4) { head = getInt(base, offset); tail = getInt(base, end - 4) }
    else if (length > 0) {
      head = getByte(base, offset) << 8 | getByte(base, offset + length / 2) & 0xff
      tail = getByte(base, end - 1)
    }
    // Given the tail and the length, the tag decides the head.
    val tag = head ^ (tail + length) * 0xc2b2ae3d27d4eb4fL
    var at = home(tag)
    while (slots(at + 1) != 0) {
      val group = slots(at + 1).toInt - 1
      if (slots(at) == tag && words(group) == tail && keys(group).length == length) return group
      at = at + 2 & slots.length - 1
    }
    occupy(at, tag, tail, Wire.copyOf(base, offset, length))
  }

  private def findBytes(base: AnyRef, offset: Long, length: Int): Int = {
    val tag = XXH64.hashUnsafeBytes(base, offset, length, 0)
    var at = home(tag)
    while (slots(at + 1) != 0) {
      val group = slots(at + 1).toInt - 1
      if (slots(at) == tag && keys(group).length == length &&
        ByteArrayMethods.arrayEquals(keys(group), Wire.Start, base, offset, length)) return group
      at = at + 2 & slots.length - 1
    }
    occupy(at, tag, 0, Wire.copyOf(base, offset, length))
  }

  private def home(tag: Long): Int =
    (tag * 0x9e3779b97f4a7c15L >>> 33 + Integer.numberOfLeadingZeros(slots.length)).toInt & ~1

  private def occupy(at: Int, tag: Long, word: Long, key: Array[Byte]): Int = {
    val group = addGroup(word, key)
    slots(at) = tag
    slots(at + 1) = group + 1
    if (4 * count > slots.length) rehash()
    group
  }

  private def rehash(): Unit = {
    val old = slots
    slots = new Array[Long](2 * old.length)
    charge(8L * old.length)
    var from = 0
    while (from < old.length) {
      if (old(from + 1) != 0) {
        var at = home(old(from))
        while (slots(at + 1) != 0) at = at + 2 & slots.length - 1
        slots(at) = old(from)
        slots(at + 1) = old(from + 1)
      }
      from += 2
    }
  }

  private def addGroup(word: Long, key: Array[Byte]): Int = {
    if (count == words.length) grow()
    words(count) = word
    keys(count) = key
    if (key != null) charge(24 + key.length)
    var i = 0
    while (i < feeders.length) {
      val sketch = feeders(i).create()
      sketches(count * feeders.length + i) = sketch
      sketch.attach(owner)
      i += 1
    }
    System.arraycopy(initialBuffer.getBaseObject, 0, buffers, count * bufferBytes, bufferBytes)
    count += 1
    count - 1
  }

  private def grow(): Unit = {
    val capacity = math.max(16, 2 * count)
    val bytesEach = 12L + 4 * feeders.length + bufferBytes
    charge((capacity - count) * bytesEach)
    // Whatever the memory, the table is emitted long before an array could pass the JVM's limit.
    owner.full |= capacity * bytesEach > GroupTable.MostArrayBytes
    words = Arrays.copyOf(words, capacity)
    keys = Arrays.copyOf(keys, capacity)
    sketches = Arrays.copyOf(sketches, capacity * feeders.length)
    buffers = Arrays.copyOf(buffers, capacity * bufferBytes)
  }

  def charge(bytes: Long): Unit = { charged += bytes; owner.charge(bytes) }

  def release(): Unit = charge(-charged)

  private val singleKey = new GenericInternalRow(keyTypes.length)
  private val rowKey = new UnsafeRow(keyTypes.length)
  private val serialized = new GenericInternalRow(feeders.length)
  private val (keyAndSketches, whole) = (new JoinedRow, new JoinedRow)
  private lazy val wordItems = Items.of(keyTypes.head).asInstanceOf[WordItems]

  def hasNext: Boolean = emitted < count

  /** The next group's keys, sketches and ordinary buffers. Its sketches are let go. */
  def next(): InternalRow = {
    val group = emitted
    emitted += 1
    var i = 0
    while (i < feeders.length) {
      val slot = group * feeders.length + i
      sketches(slot).detach()
      serialized(i) = sketches(slot).toBuffer
      sketches(slot) = null
      i += 1
    }
    if (shape == KeyShape.Row) rowKey.pointTo(keys(group), keys(group).length)
    else if (shape != KeyShape.Global) singleKey(0) =
      if (group == nullGroup) null
      else if (shape == KeyShape.Word) wordItems.decode(words(group))
      else UTF8String.fromBytes(keys(group))
    whole(keyAndSketches(if (shape == KeyShape.Row) rowKey else singleKey, serialized), buffer(group))
  }
}

object GroupTable {
  // A roomy start keeps the probes of a few hundred groups free of collisions, and their branches predictable.
  private final val FewestSlots = 1024
  private final val MostCachedGroups = 1024
  private final val MostArrayBytes = 1L << 28
}
