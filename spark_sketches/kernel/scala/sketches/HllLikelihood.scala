package spark_sketches

import spark_sketches.HllEstimators.{doubled, hitChance, RankChances, Ranks}
import spark_sketches.Intervals.{outwards, samplingLimits, Limits}

/** How two HyperLogLog sets overlap, from the likelihood of their registers. likelihood.py explains each step. */
final class HllLikelihood(mine: HllLikelihood.Operand, theirs: HllLikelihood.Operand, z: Double) {
  import HllLikelihood._

  private val size = mine.registers.length

  /** The registers by the higher of their two ranks, and by whose that is. */
  private val (theirsWon, tied, mineWon) = {
    val (a, b) = (mine.registers, theirs.registers)
    val counts = new Array[Int](3 * Ranks)
    var i = 0
    while (i < a.length) { counts((Integer.signum(a(i) - b(i)) + 1) * Ranks + math.max(a(i), b(i))) += 1; i += 1 }
    (counts.slice(0, Ranks), counts.slice(Ranks, 2 * Ranks), counts.slice(2 * Ranks, 3 * Ranks))
  }

  private var lowestRank = Ranks
  private var highestRank = 0
  private var savedExposure = 0.0
  for (rank <- 0 until Ranks) {
    val count = mineWon(rank) + theirsWon(rank) + tied(rank)
    savedExposure += count * RankChances(rank) / size
    if (count > 0 && rank > 0) { lowestRank = math.min(lowestRank, rank); highestRank = rank }
  }

  private val smaller = if (mine.size <= theirs.size) mine else theirs
  private val overlap = if (slope(smaller.size) > 0) smaller.size else firstWhere(smaller.size, 0)(slope(_) > 0)
  private val cutoff = likelihood(overlap) - z * z / 2
  private val lowLimit = firstWhere(overlap, 0)(likelihood(_) < cutoff)
  private val highLimit = firstWhere(overlap, smaller.size)(likelihood(_) < cutoff)

  def comparison(mySize: Bounds, theirSize: Bounds): Comparison = {
    val (below, above) = reaches(overlap * smaller.relativeError)
    // A register is above the other set's only through a value that the other set lacks.
    val sides = (Side(mySize, mineWon.sum), Side(theirSize, theirsWon.sum))
    Comparison(sides._1, sides._2, overlap, outwards(overlap - below, overlap + above), differenceLimits)
  }

  private def differenceLimits: Limits = if (overlap > SmallOverlap * theirs.size) outsideLimits
  else {
    val rest = mine.size - overlap
    val (above, below) = reaches(rest * mine.relativeError)
    outwards(rest - below, rest + above)
  }

  /** Limits on the values that only this set has, from the registers that they raised. */
  private def outsideLimits: Limits = if (mineWon.sum == 0) samplingLimits(0, savedExposure, z)
  else {
    val ranks = (lowestRank to highestRank).filter(mineWon(_) > 0)
    def chance(rank: Int) = RankChances(rank) / size
    // Newton's method, from a start that is certain to be below the root.
    var count, step = mineWon.sum / (savedExposure + ranks.map(rank => mineWon(rank) * chance(rank)).sum / 2)
    var information = 0.0
    while (step > count * 1e-9) {
      var score = 0.0
      information = 0
      for (rank <- ranks) {
        val hit = hitChance(count * chance(rank))
        val slope = chance(rank) * (1 - hit) / hit
        score += mineWon(rank) * slope
        information += mineWon(rank) * slope * (slope + chance(rank))
      }
      step = (score - savedExposure) / information
      count += step
    }
    val rate = math.min(1, count * information)
    samplingLimits(count * rate, rate, z)
  }

  /** How far below and above the overlap the truth may lie, given a standard error that the sizes add. */
  private def reaches(sizeError: Double): (Double, Double) = {
    // The likelihood takes the overlap for a Poisson number; it is a fixed one.
    val unshared = (mine.size - overlap) * (theirs.size - overlap)
    val poissonVariance = if (unshared > 0) overlap * unshared / (mine.size * theirs.size - overlap * overlap) else 0
    def reach(limit: Double, end: Double) = {
      val distance = math.abs(limit - overlap)
      // Cut short by the edge, a reach is no standard deviation, and does not add like one.
      if (limit == end) distance + z * sizeError
      else {
        // Where the two variances all but cancel, an eighth of the reach is kept, so that bounds stay open.
        val squared = math.max(distance * distance - z * z * poissonVariance, distance * distance / 64)
        math.sqrt(squared + (z * sizeError) * (z * sizeError))
      }
    }
    (reach(lowLimit, 0), reach(highLimit, smaller.size))
  }

  private def likelihood(shared: Double): Double = shared * savedExposure + sumOverRanks(shared) {
    (rank, onlyMine, onlyTheirs, both) =>
      def times(count: Int, chance: Double) = if (count == 0) 0 else count * math.log(math.max(chance, Tiny))
      times(mineWon(rank), onlyMine) + times(theirsWon(rank), onlyTheirs) +
        times(tied(rank), both + (1 - both) * onlyMine * onlyTheirs)
  }

  private def slope(shared: Double): Double = savedExposure + sumOverRanks(shared) {
    (rank, onlyMine, onlyTheirs, both) =>
      val tie = both + (1 - both) * onlyMine * onlyTheirs
      val gained = tied(rank) * (1 - both) * (1 - onlyMine) * (1 - onlyTheirs) / math.max(tie, Tiny)
      def lost(count: Int, chance: Double) = count * (1 - chance) / math.max(chance, Tiny)
      RankChances(rank) / size * (gained - lost(mineWon(rank), onlyMine) - lost(theirsWon(rank), onlyTheirs))
  }

  private def sumOverRanks(shared: Double)(term: Term): Double = {
    def hit(count: Double) = hitChance(math.max(count, 0) * RankChances(highestRank) / size)
    var onlyMine = hit(mine.size - shared)
    var onlyTheirs = hit(theirs.size - shared)
    var both = hit(shared)
    var sum = 0.0
    var rank = highestRank
    while (rank >= lowestRank) {
      sum += term(rank, onlyMine, onlyTheirs, both)
      onlyMine = doubled(onlyMine)
      onlyTheirs = doubled(onlyTheirs)
      both = doubled(both)
      rank -= 1
    }
    sum
  }
}

object HllLikelihood {
  final class Operand(val registers: Array[Byte], val size: Double, val relativeError: Double)

  /** Of a rank, and the chances that a register gets a value of that rank from each part of the union. */
  private trait Term {
    def apply(rank: Int, onlyMine: Double, onlyTheirs: Double, both: Double): Double
  }

  /** Up to this share of the other set, taking the overlap away gives the tighter limits on a difference. */
  private final val SmallOverlap = 0.25
  private final val Tiny = 1e-300
  private final val GridSteps = 64
  private final val GridRounds = 4

  /** The first point from `from` towards `to` where a condition holds, or `to`. It bisects the grids that Python does. */
  private def firstWhere(from: Double, to: Double)(holds: Double => Boolean): Double = {
    var (start, end) = (from, to)
    for (_ <- 1 to GridRounds if start != end) {
      val (origin, width) = (start, end - start)
      def point(step: Int) = origin + width * (step.toDouble / GridSteps)
      var low = 1
      var high = GridSteps
      while (low < high) {
        val middle = (low + high) / 2
        if (holds(point(middle))) high = middle else low = middle + 1
      }
      start = point(low - 1)
      if (low < GridSteps) end = point(low)
    }
    end
  }
}
