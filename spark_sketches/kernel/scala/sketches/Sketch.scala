package spark_sketches

/** Is told when a sketch takes more or less of the heap. */
trait Meter {
  def charge(bytes: Long): Unit
}

/** A parameter with its stated range. */
final case class Parameter(name: String, lowest: Double, highest: Double, whole: Boolean = true) {
  def read(in: Reader): Long = in.bounded(name, lowest.toLong, highest.toLong)
}

/** One of the production sketches. Each has a Python twin that defines it, and writes the same bytes. */
abstract class Sketch {
  var seed = 0L
  var valueClass: ValueClass = ValueClass.Unknown
  private var meter: Meter = _
  private var charged = 0L

  def kind: Kind
  def isEmpty: Boolean
  def addWord(word: Long): Unit
  def addBytes(base: AnyRef, offset: Long, length: Int): Unit

  /** Takes in a compatible sketch of the same class. Either both are empty or neither is. It stays valid. */
  protected def mergeIn(other: Sketch): Unit
  def estimate: Double

  /** The relative standard error at the present count; zero while the count is exact. */
  def relativeError: Double

  /** The bounds of an inexact count, at `z` standard normal deviations. */
  protected def limits(z: Double): Intervals.Limits

  /** The least count that the state proves. */
  protected def minCount: Long

  /** The Python constructor's arguments, by name. */
  def parameters: Seq[(String, Any)]
  protected def writeState(out: Writer): Unit
  protected def readState(in: Reader): Unit

  /** The bytes of heap that this sketch holds. */
  protected def footprint: Long

  /** Throws if the values were picked by this sketch's own hash, and so would be miscounted. */
  def checkUniform(): Unit = ()

  def count: Long = {
    val rounded = math.rint(estimate)
    if (rounded >= Long.MaxValue.toDouble) throw new SketchError(s"the estimate $rounded does not fit a BIGINT")
    rounded.toLong
  }

  def isExact: Boolean = relativeError == 0

  def bounds(z: Double): Bounds = if (relativeError == 0) {
    val rounded = math.rint(estimate).toLong
    Bounds(estimate, rounded, rounded)
  } else {
    val (lower, upper) = limits(z)
    Bounds.enclosing(estimate, math.max(lower, minCount), math.max(upper, minCount))
  }

  /** Returns the merged sketch, which may be either of the two. The other must not be used again. */
  def merge(other: Sketch): Sketch = if ((other eq NoSketch) || SetSample.isTheEmptySet(other)) this
  else if (other.isInstanceOf[SetSample]) SetSample.operand(this).merge(other)
  else {
    val unified = checkCompatible(other, "merge")
    if (isEmpty != other.isEmpty) { if (isEmpty) other else this }
    else {
      valueClass = unified
      mergeIn(other)
      this
    }
  }

  /** Like `merge`, but the other may be merged elsewhere too. It is copied if it would be the result. */
  final def mergeShared(other: Sketch): Sketch = {
    val merged = merge(other)
    if (merged eq other) Sketch.fromBuffer(other.toBuffer) else merged
  }

  protected def checkCompatible(other: Sketch, action: String): ValueClass = {
    def name = kind.name
    if (kind != other.kind) {
      val why =
        if (isInstanceOf[DataSketch] == other.isInstanceOf[DataSketch]) "" else s": ${DataSketches.whyNotTogether}"
      throw new SketchError(s"cannot $action a $name sketch with a ${other.kind.name} sketch$why")
    }
    if (kind.hashId != Kind.NoHash && seed != other.seed) {
      throw new SketchError(s"cannot $action $name sketches with different seeds: $seed and ${other.seed}")
    }
    if (valueClass eq other.valueClass) valueClass
    else valueClass.unify(other.valueClass).getOrElse(throw new SketchError(
      s"cannot $action $name sketches of different value classes: $valueClass and ${other.valueClass}"))
  }

  def toBytes: Array[Byte] = {
    val out = new Writer
    out.byte(kind.code)
    out.byte(kind.hashId)
    out.signedVarint(seed)
    (if (isEmpty) ValueClass.Unknown else valueClass).write(out)
    writeState(out)
    Envelope.seal(out)
  }

  def storedLength: Int = toBytes.length

  /** What passes between the stages of an aggregate. `Sketch.fromBuffer` reads it. */
  def toBuffer: Array[Byte] = toBytes

  final def attach(to: Meter): Unit = if (this ne NoSketch) { meter = to; resized() }

  final def detach(): Unit = if (meter != null) { meter.charge(-charged); meter = null; charged = 0 }

  protected final def resized(): Unit = if (meter != null) {
    val growth = footprint - charged
    charged += growth
    meter.charge(growth)
  }
}

/** A sketch that needs only each value's hash, in any order. */
abstract class HashSketch extends Sketch {
  var hasher: Hasher = Xxh64Hasher

  def addHash(hash: Long): Unit

  def addHashes(hashes: Array[Long], count: Int): Unit = {
    var i = 0
    while (i < count) { addHash(hashes(i)); i += 1 }
  }

  final def addWord(word: Long): Unit = addHash(hasher.hashLong(word, seed))

  final def addBytes(base: AnyRef, offset: Long, length: Int): Unit =
    addHashedBytes(hasher.hashUnsafeBytes(base, offset, length, seed), base, offset, length)

  /** Whether it needs a text's bytes beside their hash. A word can be had back from its hash. */
  def keepsValues: Boolean = false

  def addHashedBytes(hash: Long, base: AnyRef, offset: Long, length: Int): Unit = addHash(hash)
}

object Sketch {
  def fromBuffer(buffer: Array[Byte]): Sketch =
    if (buffer.isEmpty) NoSketch
    else if (Morris.isBuffer(buffer)) Morris.fromBuffer(buffer)
    else if (DataSketches.recognizes(buffer)) DataSketches.read(buffer, verifies = false)
    else read(buffer, SetTally.kindInBuffer)

  /** Reads a sketch that a query is about to merge. */
  def toMerge(data: Array[Byte], querySeed: Long): Sketch = fromBytes(data) match {
    case counter: Morris => counter.lendSeed(querySeed); counter
    case other => other
  }

  def fromBytes(data: Array[Byte]): Sketch =
    if (DataSketches.recognizes(data)) DataSketches.read(data, verifies = true) else read(data, Kind.of)

  private def read(data: Array[Byte], kindOf: (Int, Int) => Kind): Sketch = {
    val in = Envelope.unseal(data)
    val code = in.byte()
    val hashId = in.byte()
    val seed = in.signedVarint()
    val valueClass = ValueClass.read(in, 0)
    val kind = kindOf(code, hashId)
    val sketch = kind.blank(valueClass)
    sketch.seed = seed
    sketch.valueClass = valueClass
    sketch.readState(in)
    in.finish()
    if ((sketch.isEmpty || kind == Kind.Morris) != (valueClass eq ValueClass.Unknown)) {
      throw Wire.damaged("its value class and its state disagree on whether it is empty")
    }
    sketch
  }
}

/** What a merge holds before its first sketch. Between stages it travels as no bytes. */
object NoSketch extends Sketch {
  private def unreachable = throw new IllegalStateException("there is no sketch yet")
  override def merge(other: Sketch): Sketch = other
  override def toBytes: Array[Byte] = Array.emptyByteArray
  def kind: Kind = unreachable
  def isEmpty = true
  def estimate = 0
  def relativeError = 0
  def parameters: Seq[(String, Any)] = unreachable
  protected def limits(z: Double): Intervals.Limits = unreachable
  protected def minCount = 0
  def addWord(word: Long): Unit = unreachable
  def addBytes(base: AnyRef, offset: Long, length: Int): Unit = unreachable
  protected def mergeIn(other: Sketch): Unit = unreachable
  protected def writeState(out: Writer): Unit = unreachable
  protected def readState(in: Reader): Unit = unreachable
  protected def footprint = 0
}
