package spark_sketches

import java.util.concurrent.ThreadLocalRandom

import scala.util.Try

import org.apache.spark.TaskContext
import org.apache.spark.sql.catalyst.expressions.XXH64
import org.apache.spark.sql.types.DataType

/** Morris (1978). coins.py explains the token that a seeded counter stores in place of a seed. */
final class Morris(private var billionths: Long, userSeed: Option[Long]) extends Sketch {
  import Morris._

  private var exponent = 0
  private var seeded = userSeed.isDefined
  private var coins = userSeed.fold(ThreadLocalRandom.current.nextLong)(mix(_, 0))

  /** The events until the next raise, and the chance that each has. */
  private var countdown = 1L
  private var chance = 1.0

  /** Seeded counters wait here as exponent and token, to be merged in an order that arrival does not decide. */
  private var waiting: List[Long] = Nil
  private var waitingCount = 0

  def kind: Kind = Kind.Morris
  def isEmpty: Boolean = exponent == 0
  protected def footprint: Long = 96 + 48L * waitingCount
  private def base: Double = (1e9 + billionths) / 1e9

  def addWord(word: Long): Unit = { countdown -= 1; if (countdown == 0) raise(word) }

  def addBytes(base: AnyRef, offset: Long, length: Int): Unit = {
    countdown -= 1
    if (countdown == 0) raise(XXH64.hashUnsafeBytes(base, offset, length, 0))
  }

  /** The value is mixed in, so that jobs which share a seed toss other coins on other data. */
  private def raise(value: Long): Unit = {
    if (exponent == 0 && seeded) coins = mix(coins, nextStream())
    coins = mix(coins, value)
    exponent += 1
    chance /= base
    countdown = failures(chance) + 1
  }

  private def uniform(): Double = { coins += 0x9e3779b97f4a7c15L; ((mix(coins, 0) >>> 11) + 1) * Ulp }

  private def failures(chance: Double): Long = {
    val toss = uniform()
    // log1p is several times slower than log, and needed only where 1 - chance would lose digits.
    def logMiss = if (chance > 1e-4) math.log(1 - chance) else math.log1p(-chance)
    if (toss > 1 - chance) 0 else (math.log(toss) / logMiss).toLong
  }

  override protected def checkCompatible(sketch: Sketch): ValueClass = sketch match {
    case other: Morris if other.billionths != billionths =>
      throw new SketchError(s"cannot merge Morris sketches with different bases: $base and ${other.base}")
    case _ => super.checkCompatible(sketch)
  }

  protected def mergeIn(sketch: Sketch): Unit = if (!isEmpty) {
    val other = sketch.asInstanceOf[Morris]
    other.settle()
    if (seeded && !other.seeded) coins = other.coins
    seeded &= other.seeded
    waiting ::= other.packed
    waitingCount += 1
    if (!seeded || waitingCount >= MaxWaiting) settle() else resized()
  }

  private def packed: Long = exponent.toLong << 32 | coins & TokenMask

  private def settle(): Unit = if (waiting.nonEmpty) {
    val counters = (packed :: waiting).sorted
    waiting = Nil
    waitingCount = 0
    exponent = 0
    if (seeded) coins = 0
    for (counter <- counters) {
      coins = mix(coins, counter)
      absorb((counter >>> 32).toInt)
    }
    if (!fits(exponent)) throw new SketchError(s"a Morris counter counts at most ${Long.MaxValue} events")
    resized()
  }

  /**
   * Step i of the smaller counter raises the larger with chance base^(i - Z). Over a window in which that at most
   * doubles, steps are skipped at the window's highest chance and then thinned, so only raises cost time.
   */
  private def absorb(other: Int): Unit = {
    val steps = math.min(exponent, other)
    val logBase = math.log(base)
    exponent = math.max(exponent, other)
    var step = 0L
    while (step < steps) {
      val last = math.min(steps - 1, step + (0.69 / logBase).toLong)
      val highest = math.exp((last - exponent) * logBase)
      step += math.min(failures(highest), Int.MaxValue)
      while (step <= last) {
        if (uniform() * highest <= math.exp((step - exponent) * logBase)) exponent += 1
        step += 1 + math.min(failures(highest), Int.MaxValue)
      }
      step = last + 1
    }
  }

  private def eventsAt(raises: Long): Double = (math.pow(base, raises.toDouble) - 1) / (base - 1)

  private def fits(raises: Long): Boolean = raises >= 0 && eventsAt(raises) < Long.MaxValue.toDouble

  def estimate: Double = { settle(); eventsAt(exponent) }

  override def toBytes: Array[Byte] = {
    settle()
    seed = if (seeded) (coins & TokenMask) + 1 else 0
    super.toBytes
  }

  protected def writeState(out: Writer): Unit = { out.varint(billionths); out.varint(exponent) }

  // Spark only merges what it has read, and never adds to it, so the countdown is not drawn again.
  protected def readState(in: Reader): Unit = {
    billionths = in.bounded("base, in billionths above 1,", billionthsOf(Base.lowest), billionthsOf(Base.highest))
    val raises = in.varint()
    if (!fits(raises)) throw Wire.damaged("its count does not fit 64 bits")
    if (seed < 0 || seed > TokenMask + 1) throw Wire.damaged("its coin token is out of range")
    exponent = raises.toInt
    seeded = seed != 0
    if (seeded) coins = seed - 1
  }
}

final case class MorrisRecipe(billionths: Long, userSeed: Option[Long]) extends ValueRecipe {
  def seed: Long = 0
  protected def emptySketch(valueClass: ValueClass): Sketch = new Morris(billionths, userSeed)

  /** Morris needs no equality. It takes any type, and looks only at values that are cheap to look at. */
  override def items(dataType: DataType): Items =
    Try(Items.of(dataType)).filter(_.valueClass.code < ValueClass.Collated)
      .getOrElse(new WordItems("integer", _ => 0, identity))
}

object Morris {
  val Base = Parameter("base", 1.000001, 16, whole = false)
  private final val TokenMask = 0xffffffffL
  private final val MaxWaiting = 1 << 14
  private final val Ulp = 1.0 / (1L << 53)

  def billionthsOf(base: Double): Long = math.rint(base * 1e9).toLong - 1000000000L

  private def mix(a: Long, b: Long): Long = XXH64.hashLong(a, b)

  private final class Streams(val task: Long, var next: Long)
  private val streams = new ThreadLocal[Streams]

  /** Differs between partitions, micro-batches and the counters of one task, but not between runs or retries. */
  private def nextStream(): Long = TaskContext.get() match {
    case null => 0
    case task =>
      if (streams.get == null || streams.get.task != task.taskAttemptId()) {
        val batch = Option(task.getLocalProperty("streaming.sql.batchId")).fold(-1L)(_.toLong)
        streams.set(new Streams(task.taskAttemptId(), mix(task.partitionId(), batch)))
      }
      streams.get.next += 1
      streams.get.next
  }
}
