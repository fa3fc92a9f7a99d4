package spark_sketches

/**
 * A kind of stored sketch that the kernel reads. Each Python class gives its code in `_KINDS`.
 *
 * @param blank makes the object into which a stored state is read
 */
final class Kind(val code: Int, val name: String, val hashId: Int, val blank: ValueClass => Sketch)

object Kind {
  final val NoHash = 0
  final val Xxh64 = 1
  private final val PairwiseHash = 2
  final val Murmur3Hash = -1

  val Morris = new Kind(1, "Morris", NoHash, _ => new Morris(0, 0))
  val CVM = new Kind(2, "CVM", Xxh64, new CVM(0, _))
  val KMin = new Kind(3, "k-min", Xxh64, _ => new KMin(0))
  val HyperLogLog = new Kind(4, "HyperLogLog", Xxh64, _ => new HyperLogLog(0))
  val MisraGries = new Kind(5, "Misra-Gries", NoHash, new MisraGries(0, _))
  val SetSample = new Kind(13, "set-sample", Xxh64, _ => new SetSample)
  val PCSA = new Kind(14, "PCSA", Xxh64, _ => new PCSA(0))

  // These two have their own formats, and so no code.
  val DataSketchesHll = new Kind(-1, "DataSketches HLL", Murmur3Hash, null)
  val DataSketchesTheta = new Kind(-1, "DataSketches theta", Murmur3Hash, null)

  private val InKernel = Array(Morris, CVM, KMin, HyperLogLog, MisraGries, SetSample, PCSA)

  private val PythonOnly = Map(
    6 -> "Flajolet-Martin",
    7 -> "tidemark",
    8 -> "lossy counter",
    9 -> "lossy store",
    10 -> "random-coin CVM",
    11 -> "mean",
    12 -> "median")

  /** The name of the kind with this header, if only Python reads it. */
  private def pythonOnly(code: Int, hashId: Int): Option[String] =
    if (code == KMin.code && hashId == PairwiseHash) Some("pairwise-hashed k-min") else PythonOnly.get(code)

  def of(code: Int, hashId: Int): Kind = InKernel.find(_.code == code) match {
    case Some(kind) if kind.hashId == hashId => kind
    case known =>
      throw ((pythonOnly(code, hashId), known) match {
        case (Some(name), _) => new PythonOnlyKind(name)
        case (_, Some(kind)) =>
          new SketchError(s"a ${kind.name} sketch with hash $hashId is damaged, or from a newer release")
        case _ => new SketchError(s"sketch kind $code is from a newer release: upgrade spark_sketches")
      })
  }
}

final class PythonOnlyKind(val name: String) extends SketchError(s"a $name sketch exists only in Python: use " +
      "python_sketch_estimate, python_sketch_merge or python_sketch_merge_agg, or spark_sketches.from_bytes")
