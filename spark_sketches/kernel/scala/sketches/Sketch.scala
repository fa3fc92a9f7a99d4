package spark_sketches

import org.apache.spark.sql.catalyst.expressions.XXH64

/** Is told when a sketch takes more or less of the heap. */
trait Meter {
  def charge(bytes: Long): Unit
}

/** A parameter with its stated range. */
final case class Parameter(name: String, lowest: Double, highest: Double, whole: Boolean = true) {
  def read(in: Reader): Long = in.bounded(name, lowest.toLong, highest.toLong)
}

/** One of the five production sketches. Each has a Python twin that defines it, and writes the same bytes. */
abstract class Sketch {
  var seed = 0L
  var valueClass: ValueClass = ValueClass.Unknown
  private var meter: Meter = _
  private var charged = 0L

  def kind: Int
  def isEmpty: Boolean
  def addWord(word: Long): Unit
  def addBytes(base: AnyRef, offset: Long, length: Int): Unit

  /** Takes in a compatible sketch of the same class. Either both are empty or neither is. */
  protected def mergeIn(other: Sketch): Unit
  def estimate: Double
  protected def writeState(out: Writer): Unit
  protected def readState(in: Reader): Unit

  /** The bytes of heap that this sketch holds. */
  protected def footprint: Long

  final def count: Long = {
    val rounded = math.rint(estimate)
    if (rounded >= Long.MaxValue.toDouble) throw new SketchError(s"the estimate $rounded does not fit a BIGINT")
    rounded.toLong
  }

  /** Returns the merged sketch, which is one of the two. The other must not be used again. */
  def merge(other: Sketch): Sketch = if (other eq NoSketch) this
  else {
    val unified = checkCompatible(other)
    if (isEmpty != other.isEmpty) { if (isEmpty) other else this }
    else {
      valueClass = unified
      mergeIn(other)
      this
    }
  }

  protected def checkCompatible(other: Sketch): ValueClass = {
    def name = Sketch.Names(kind)
    if (kind != other.kind) {
      throw new SketchError(s"cannot merge a $name sketch with a ${Sketch.Names(other.kind)} sketch")
    }
    if (Sketch.hashId(kind) != 0 && seed != other.seed) {
      throw new SketchError(s"cannot merge $name sketches with different seeds: $seed and ${other.seed}")
    }
    if (valueClass eq other.valueClass) valueClass
    else valueClass.unify(other.valueClass).getOrElse(throw new SketchError(
      s"cannot merge $name sketches of different value classes: $valueClass and ${other.valueClass}"))
  }

  def toBytes: Array[Byte] = {
    val out = new Writer
    out.byte(kind)
    out.byte(Sketch.hashId(kind))
    out.signedVarint(seed)
    (if (isEmpty) ValueClass.Unknown else valueClass).write(out)
    writeState(out)
    Envelope.seal(out)
  }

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
  def addHash(hash: Long): Unit

  final def addWord(word: Long): Unit = addHash(XXH64.hashLong(word, seed))

  def addBytes(base: AnyRef, offset: Long, length: Int): Unit =
    addHash(XXH64.hashUnsafeBytes(base, offset, length, seed))
}

object Sketch {
  final val MorrisKind = 1
  final val CvmKind = 2
  final val KMinKind = 3
  final val HyperLogLogKind = 4
  final val MisraGriesKind = 5
  private val Names = Vector(
    "",
    "Morris",
    "CVM",
    "k-min",
    "HyperLogLog",
    "Misra-Gries",
    "Flajolet-Martin",
    "tidemark",
    "lossy counter",
    "lossy store",
    "random-coin CVM",
    "mean",
    "median")
  private final val PairwiseHash = 2

  private def hashId(kind: Int): Int = if (kind == MorrisKind || kind == MisraGriesKind) 0 else 1

  def fromBytes(data: Array[Byte]): Sketch = {
    val in = Envelope.unseal(data)
    val kind = in.byte()
    val hash = in.byte()
    val seed = in.signedVarint()
    val valueClass = ValueClass.read(in, 0)
    def pythonOnly(name: String) = new SketchError(s"a $name sketch exists only in Python: use " +
      "python_sketch_estimate, python_sketch_merge or python_sketch_merge_agg, or spark_sketches.from_bytes")
    val sketch = kind match {
      case MorrisKind => new Morris(0, None)
      case CvmKind => new CVM(0, valueClass)
      case KMinKind if hash == PairwiseHash => throw pythonOnly("pairwise-hashed k-min")
      case KMinKind => new KMin(0)
      case HyperLogLogKind => new HyperLogLog(0)
      case MisraGriesKind => new MisraGries(0, valueClass)
      case _ if kind > 0 && kind < Names.length => throw pythonOnly(Names(kind))
      case _ => throw new SketchError(s"sketch kind $kind is from a newer release: upgrade spark_sketches")
    }
    if (hash != hashId(kind)) {
      throw new SketchError(s"a ${Names(kind)} sketch with hash $hash is damaged, or from a newer release")
    }
    sketch.seed = seed
    sketch.valueClass = valueClass
    sketch.readState(in)
    if (in.remaining > 0) throw Wire.damaged(s"${in.remaining} bytes follow its state")
    if ((sketch.isEmpty || kind == MorrisKind) != (valueClass eq ValueClass.Unknown)) {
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
  def kind = 0
  def isEmpty = true
  def estimate = 0
  def addWord(word: Long): Unit = unreachable
  def addBytes(base: AnyRef, offset: Long, length: Int): Unit = unreachable
  protected def mergeIn(other: Sketch): Unit = unreachable
  protected def writeState(out: Writer): Unit = unreachable
  protected def readState(in: Reader): Unit = unreachable
  protected def footprint = 0
}
