package spark_sketches.operator.builtins

import scala.util.Try

import org.apache.spark.sql.catalyst.expressions._
import org.apache.spark.sql.catalyst.expressions.aggregate._
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan
import org.apache.spark.sql.types._
import org.apache.spark.unsafe.types.UTF8String

import spark_sketches.encoding.SketchError
import spark_sketches.operator.policy.Switches
import spark_sketches.sketches.Stored
import spark_sketches.sketches.base.{Feeder, NoSketch, Recipe, Sketch}
import spark_sketches.sketches.datasketches.{
  DataSketches,
  DataSketchesHll,
  DataSketchesHllRecipe,
  DataSketchesTheta,
  DataSketchesThetaRecipe,
  HllFormat,
  SparkFunction,
  ThetaFormat
}
import spark_sketches.sql.{Answer, SketchAggregate}
import spark_sketches.sql.declarations.Call

/**
 * Replaces Spark's built-in sketch aggregates with ours that give the same answers. It runs during physical planning,
 * so names, types, analysis errors and cached plans stay Spark's. A call that we cannot match is left alone.
 */
object BuiltIns {
  def isOn: Boolean = Switches.AccelerateBuiltIns.isOn

  def accelerated(plan: LogicalPlan): LogicalPlan =
    if (isOn) plan.transformExpressions { case call: AggregateExpression => accelerated(call) }
    else plan

  /** A DISTINCT call is left alone: Spark plans it by the function's children, and ours has other children. */
  def accelerated(call: AggregateExpression): AggregateExpression =
    if (call.isDistinct) call else twin(call.aggregateFunction).fold(call)(ours => call.copy(aggregateFunction = ours))

  private def twin(function: AggregateFunction): Option[SketchAggregate] = function match {
    case counter: HyperLogLogPlusPlus => ApproxCountDistinct.twin(counter)
    case typed: TypedImperativeAggregate[_] if typed.getClass.getPackage == classOf[HllSketchAgg].getPackage =>
      typed.children match {
        case Seq(column, constant: Literal) if Names(typed.prettyName) =>
          val bound = typed.withNewChildren(Seq(BoundReference(0, column.dataType, nullable = true), constant))
          val spark = SparkFunction(bound.asInstanceOf[TypedImperativeAggregate[_]])
          // A size that Spark refuses is left for Spark to refuse.
          Try(spark.of()).toOption.flatMap(_ => parts(spark, column.dataType, constant.value)).map {
            case (recipe, answer) =>
              SketchAggregate(column, recipe, answer, Call(typed.prettyName, List(constant.toString)))
          }
        case _ => None
      }
    case _ => None
  }

  // Functions are matched by name, since only Spark 4.1 and later have the classes for theta.
  private val Names = Set("hll_sketch_agg", "hll_union_agg", "theta_sketch_agg", "theta_union_agg")

  private def parts(spark: SparkFunction, dataType: DataType, constant: Any): Option[(Recipe, Answer)] =
    (spark.aggregate.prettyName, constant) match {
      case ("hll_sketch_agg", lgK: Int) if isHashedAlike(dataType) =>
        val recipes = Seq(DataSketchesHllRecipe(lgK), DataSketchesHllRecipe(lgK, decodes = true))
        recipes.find(dataType != StringType || agreesOnInvalidText(_, spark)).map(_ -> HllAnswer(spark))
      case ("theta_sketch_agg", lgK: Int) if isHashedAlike(dataType) =>
        Some(DataSketchesThetaRecipe(lgK) -> ThetaAnswer(spark))
      // Where unequal sizes are allowed, the size of Spark's result depends on the order of the rows.
      case ("hll_union_agg", false) => Some(UnionRecipe(spark, None) -> HllAnswer(spark))
      case ("theta_union_agg", lgK: Int) => Some(UnionRecipe(spark, Some(lgK)) -> ThetaAnswer(spark))
      case _ => None
    }

  /**
   * Whether we hash this type as Spark does. Collated strings are left out, as Spark's hash of them varies by version.
   */
  private def isHashedAlike(dataType: DataType): Boolean = dataType match {
    case IntegerType | LongType | FloatType | DoubleType | StringType | BinaryType => true
    case ArrayType(IntegerType | LongType, _) => true
    case _ => false
  }

  private def agreesOnInvalidText(recipe: Recipe, spark: SparkFunction): Boolean = {
    val (feeder, text) = (recipe.feeder(StringType), UTF8String.fromBytes(Array[Byte](-1)))
    feeder.feed(feeder.create(), text).toBytes.sameElements(Stored.fromBytes(spark.of(text)).toBytes)
  }
}

/** The bytes that a built-in function returns. Like Spark's, they are never NULL, and skip our uniformity check. */
abstract class BuiltInAnswer(spark: SparkFunction) extends Answer {
  protected def write(sketch: Sketch): Array[Byte]

  override def isBuiltIn: Boolean = true
  def dataType(input: DataType): DataType = BinaryType
  def finisher(input: DataType): Sketch => Any = sketch => if (sketch eq NoSketch) spark.of() else write(sketch)
}

final case class HllAnswer(spark: SparkFunction) extends BuiltInAnswer(spark) {
  protected def write(sketch: Sketch): Array[Byte] =
    HllFormat.write(sketch.asInstanceOf[DataSketchesHll], HllFormat.Hll8)
}

final case class ThetaAnswer(spark: SparkFunction) extends BuiltInAnswer(spark) {
  protected def write(sketch: Sketch): Array[Byte] =
    spark.rewritten(ThetaFormat.write(sketch.asInstanceOf[DataSketchesTheta], marksSize = false))
}

/** Runs `theta_union_agg` if `thetaLgK` is set, and otherwise `hll_union_agg`. */
final case class UnionRecipe(spark: SparkFunction, thetaLgK: Option[Int]) extends Recipe {
  def feeder(dataType: DataType): Feeder = new Feeder {
    def create(): Sketch = NoSketch

    /** Bytes that we cannot read go to Spark's function, which raises its own error or rewrites them readably. */
    def feed(sketch: Sketch, value: Any): Sketch = {
      val bytes = value.asInstanceOf[Array[Byte]]
      val parsed =
        try operand(bytes)
        catch { case _: SketchError => None }
      sketch.merge(parsed.getOrElse(operand(spark.of(bytes)).get))
    }
  }

  private def operand(bytes: Array[Byte]): Option[Sketch] =
    Some(bytes).filter(DataSketches.recognizes).map(DataSketches.read(_, verifies = false)).collect {
      case hll: DataSketchesHll if thetaLgK.isEmpty => hll.isBuiltInUnion = true; hll
      case theta: DataSketchesTheta
          if thetaLgK.nonEmpty && theta.seedHash == DataSketchesTheta.UsualSeedHash && ThetaFormat.isCompact(bytes) =>
        theta.resizedTo(thetaLgK.get)
    }
}
