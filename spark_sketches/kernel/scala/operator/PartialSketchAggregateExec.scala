package spark_sketches

import org.apache.spark.rdd.RDD
import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.expressions.{Left => _, Right => _, _}
import org.apache.spark.sql.catalyst.expressions.aggregate.{AggregateExpression, DeclarativeAggregate, Partial}
import org.apache.spark.sql.catalyst.expressions.codegen._
import org.apache.spark.sql.execution._
import org.apache.spark.sql.execution.aggregate.ObjectHashAggregateExec
import org.apache.spark.sql.execution.metric.{SQLMetric, SQLMetrics}
import org.apache.spark.sql.types._

/** Stands in for a `SketchAggregate`, whose presence alone would keep an operator out of generated code. */
final case class SketchInput(child: Expression, recipe: Recipe, call: Call) extends UnaryExpression with Unevaluable {
  def dataType: DataType = BinaryType
  override def toString: String = "partial_" + call.show(child.toString)
  protected def withNewChildInternal(newChild: Expression): SketchInput = copy(child = newChild)
}

/**
 * The partial stage of an aggregate with sketches, compiled into one loop with the scan below it.
 *
 * It may give a key more than once, since the final stage merges whatever it gets. So it can compare keys by their
 * bytes whatever their collation, and meets a lack of memory by emitting what it has.
 *
 * @param functions each a `SketchInput`, or an `AggregateExpression` with fixed-width buffers
 */
final case class PartialSketchAggregateExec(
    keys: Seq[NamedExpression],
    functions: Seq[Expression],
    output: Seq[Attribute],
    child: SparkPlan)
    extends PartitioningPreservingUnaryExecNode with BlockingOperatorWithCodegen {

  override lazy val metrics: Map[String, SQLMetric] = Map(
    "numOutputRows" -> SQLMetrics.createMetric(sparkContext, "number of output rows"),
    "peakMemory" -> SQLMetrics.createSizeMetric(sparkContext, "peak memory"),
    "numFlushes" -> SQLMetrics.createMetric(sparkContext, "number of early flushes")
  )

  private final val MostInlineSketches = 16

  private def sketches = functions.collect { case sketch: SketchInput => sketch }
  private def ordinary = functions.collect {
    case AggregateExpression(function: DeclarativeAggregate, _, _, filter, _) => (function, filter)
  }

  override def producedAttributes: AttributeSet = outputSet -- inputSet
  protected def outputExpressions: Seq[NamedExpression] = output
  protected def withNewChildInternal(newChild: SparkPlan): SparkPlan = copy(child = newChild)
  override def simpleString(maxFields: Int): String =
    s"$nodeName(keys=${keys.mkString("[", ", ", "]")}, functions=${functions.mkString("[", ", ", "]")})"

  /** Reached only when Spark gives up generating code for the stage. */
  protected def doExecute(): RDD[InternalRow] = {
    val aggregates = functions.map {
      case SketchInput(value, recipe, call) =>
        AggregateExpression(SketchAggregate(value, recipe, Answer.StoredSketch, call), Partial, isDistinct = false)
      case aggregate => aggregate.asInstanceOf[AggregateExpression]
    }
    val buffers = aggregates.flatMap(_.aggregateFunction.aggBufferAttributes)
    val results = keys.map(_.toAttribute) ++ aggregates.flatMap(_.aggregateFunction.inputAggBufferAttributes)
    ObjectHashAggregateExec(None, false, None, keys, aggregates, buffers, 0, results, child).execute()
  }

  def inputRDDs(): Seq[RDD[InternalRow]] = child.asInstanceOf[CodegenSupport].inputRDDs()

  // The scan pauses while a full table is emitted. Otherwise every emitted row would pile up in memory.
  override def needStopCheck: Boolean = keys.nonEmpty

  @transient private var groups: String = _
  @transient private var emit: String = _

  protected def doProduce(ctx: CodegenContext): String = {
    val layout = GroupLayout(
      keys.map(_.dataType),
      functions.map {
        case sketch: SketchInput => Left((sketch.recipe, sketch.child.dataType))
        case aggregate => Right(aggregate.children.head.asInstanceOf[DeclarativeAggregate].initialValues)
      }.toList,
      metrics,
      conf.getConfString(Groups.MemoryLimit, Long.MaxValue.toString).toLong
    )
    val layoutTerm = ctx.addReferenceObj("layout", layout)
    groups = ctx.addMutableState(classOf[Groups].getName, "groups", forceInline = true)

    val (row, emitName, foldName) = (ctx.freshName("row"), ctx.freshName("emit"), ctx.freshName("fold"))
    emit = ctx.addNewFunction(
      emitName,
      s"""
      private void $emitName(int partitionIndex) throws java.io.IOException {
        while (!shouldStop() && $groups.hasOutput()) {
          UnsafeRow $row = $groups.nextOutput();
          ${consume(ctx, null, row)}
        }
      }""",
      inlineToOuterClass = true
    )
    val fold = ctx.addNewFunction(
      foldName,
      s"""
      private void $foldName(int partitionIndex) throws java.io.IOException {
        ${child.asInstanceOf[CodegenSupport].produce(ctx, this)}
      }""",
      inlineToOuterClass = true
    )
    s"""
      if ($groups == null) $groups = new ${classOf[Groups].getName}($layoutTerm);
      $emit(partitionIndex);
      if (shouldStop()) return;
      if (!$groups.finished()) {
        $fold(partitionIndex);
        if (shouldStop()) return;
        $groups.finish();
        $emit(partitionIndex);
        if (shouldStop()) return;
      }"""
  }

  override def doConsume(ctx: CodegenContext, input: Seq[ExprCode], row: ExprCode): String = {
    val (table, group) = (ctx.freshName("table"), ctx.freshName("group"))
    ctx.INPUT_ROW = null
    ctx.currentVars = input
    val find = findGroup(ctx, table, group)
    val feeds = sketches.zipWithIndex.map { case (sketch, index) =>
      val code = feed(ctx, sketch, table, group, index)
      if (sketches.length <= MostInlineSketches) code else asMethod(ctx, code, sketch.child, table, group)
    }
    s"""
      ${classOf[GroupTable].getName} $table = $groups.table();
      $find
      ${feeds.mkString("\n")}
      ${updateOrdinary(ctx, input, table, group)}
      ${if (keys.isEmpty) "" else s"if ($groups.mustFlush()) { $groups.flush(); $emit(partitionIndex); }"}"""
  }

  /** The JIT compiler leaves a method of over 8,000 bytes to the interpreter, so many sketches get one each. */
  private def asMethod(ctx: CodegenContext, code: String, value: Expression, table: String, group: String): String = {
    // `Expand` gives elements of the class's own arrays as variables. They need no passing, and are no valid names.
    val columns =
      CodeGenerator.getLocalInputVariableValues(ctx, bind(value))._1.toSeq.filterNot(_.variableName.contains("["))
    val variables = JavaCode.variable(table, classOf[GroupTable]) +: JavaCode.variable(group, IntegerType) +: columns
    if (!CodeGenerator.isValidParamLength(CodeGenerator.calculateParamLengthFromExprValues(variables))) code
    else {
      val name = ctx.freshName("feed")
      val parameters = variables.map(variable => s"${CodeGenerator.typeName(variable.javaType)} $variable")
      val method = ctx.addNewFunction(
        name,
        s"private void $name(${parameters.mkString(", ")}) throws java.io.IOException {\n$code\n}")
      s"$method(${variables.mkString(", ")});"
    }
  }

  private def bind(expression: Expression) = BindReferences.bindReference(expression, child.output)

  private def keyShape = KeyShape.of(keys.map(_.dataType))

  private def findGroup(ctx: CodegenContext, table: String, group: String): String = keyShape match {
    case KeyShape.Global => s"int $group = 0;"
    case KeyShape.Row =>
      val key = GenerateUnsafeProjection.createCode(ctx, keys.map(bind))
      s"${key.code}\nint $group = $table.findRow(${key.value});"
    case shape =>
      val key = bind(keys.head).genCode(ctx)
      val find = if (shape == KeyShape.Word) s"findWord(${key.value})" else s"findText(${bytesOf(key)})"
      s"${key.code}\nint $group = ${key.isNull} ? $table.findNull() : $table.$find;"
  }

  // A string that is taken apart here never leaves the loop, so the JIT compiler need not allocate it.
  private def bytesOf(text: ExprCode): String =
    s"${text.value}.getBaseObject(), ${text.value}.getBaseOffset(), ${text.value}.numBytes()"

  private def feed(ctx: CodegenContext, input: SketchInput, table: String, group: String, index: Int): String = {
    val value = bind(input.child).genCode(ctx)
    val slot = s"$group * ${sketches.length} + $index"
    val sample = input.recipe.feeder(input.child.dataType).create()
    // Naming the class lets the JIT compiler inline the update whatever else the JVM has run.
    val sketch = s"((${sample.getClass.getName}) $table.sketch($slot))"
    def addHash(method: String, arguments: String) = {
      val hash = ctx.freshName("hash")
      s"""
        long $hash = ${classOf[XXH64].getName}.$method($arguments, ${sample.seed}L);
        if ($table.isLarge()) $table.defer($slot, $hash); else $sketch.addHash($hash);"""
    }
    def addWord(word: String) =
      if (sample.isInstanceOf[HashSketch]) addHash("hashLong", word) else s"$sketch.addWord($word);"
    val update = (input.child.dataType, sample) match {
      case (NullType, _) => ""
      case (ByteType | ShortType | IntegerType | LongType | DateType | TimestampType, _) => addWord(value.value.code)
      case (FloatType | DoubleType, _) => addWord(s"spark_sketches.Items.floatWord(${value.value})")
      case (StringType, _: HyperLogLog | _: KMin) => addHash("hashUnsafeBytes", bytesOf(value))
      case (StringType, _) => s"$sketch.addBytes(${bytesOf(value)});"
      case (other, _) if CodeGenerator.isPrimitiveType(other) =>
        s"$table.feed($slot, $index, ${CodeGenerator.boxedType(other)}.valueOf(${value.value}));"
      case _ => s"$table.feed($slot, $index, ${value.value});"
    }
    s"${value.code}\nif (!${value.isNull}) { $update }"
  }

  private def updateOrdinary(ctx: CodegenContext, input: Seq[ExprCode], table: String, group: String): String =
    if (ordinary.isEmpty) ""
    else {
      val buffer = ctx.freshName("buffer")
      val fields = ordinary.flatMap(_._1.aggBufferAttributes)
      ctx.INPUT_ROW = buffer
      ctx.currentVars = fields.map(_ => null: ExprCode) ++ input
      var firstField = 0
      val updates = ordinary.map { case (function, filter) =>
        def generate(expression: Expression) =
          BindReferences.bindReference(expression, fields ++ child.output).genCode(ctx)
        val condition = generate(filter.getOrElse(Literal.TrueLiteral))
        // All of a function's new values are worked out from its old ones before any is stored.
        val values = function.updateExpressions.map(generate)
        val stores = function.updateExpressions.zip(values).zipWithIndex.map { case ((update, value), i) =>
          CodeGenerator.updateColumn(buffer, update.dataType, firstField + i, value, update.nullable) + ";"
        }
        firstField += values.length
        s"""
          ${condition.code}
          if (!${condition.isNull} && ${condition.value}) {
            ${values.map(_.code).mkString("\n")}
            ${stores.mkString("\n")}
          }"""
      }
      s"UnsafeRow $buffer = $table.buffer($group);\n${updates.mkString("\n")}"
    }
}
