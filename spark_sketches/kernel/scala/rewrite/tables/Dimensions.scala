package spark_sketches.rewrite.tables

import org.apache.spark.sql.catalyst.expressions.{Attribute, AttributeSet, Expression}
import org.apache.spark.sql.types._

import spark_sketches.sql.declarations.Signature
import spark_sketches.versions.SparkVersion

/** An expression that has one value for all the source's rows behind a stored row. */
private sealed trait Dimension

private object Dimension {
  final case class OfKey(key: StoredKey) extends Dimension
  final case class OfPartition(column: Attribute) extends Dimension
  final case class OfTime(time: TimeColumn, steps: Expression) extends Dimension
}

/** Finds a table's dimensions in a query's expressions. Whatever is made of them alone, the table can work out. */
private final class Dimensions(
    definition: Definition,
    read: DefinitionReader,
    partitionColumns: Seq[Attribute],
    setColumns: AttributeSet) {

  private val time = definition.time.flatMap(read(_)).flatMap(TimeColumn.of(_, definition.zone))

  def unapply(expression: Expression): Option[Dimension] = expression match {
    case _ if expression.references.isEmpty || !Dimensions.groupsExactly(expression.dataType) => None
    case column: Attribute if partitionColumns.exists(_.semanticEquals(column)) => Some(Dimension.OfPartition(column))
    case _ =>
      definition.keys.find(key => read(key.sql).exists(_.semanticEquals(expression))).map(Dimension.OfKey)
        .orElse(for (each <- time if !isOfPartition(expression); steps <- each.steps(expression))
          yield Dimension.OfTime(each, steps))
  }

  def isOfPartition(expression: Expression): Boolean =
    expression.references.nonEmpty && expression.references.subsetOf(AttributeSet(partitionColumns))

  def cover(expression: Expression): Boolean = uncovered(expression).isEmpty

  /** The expression with each dimension replaced. Throws `CannotAnswer` if it reads anything else. */
  def replace(expression: Expression)(by: (Expression, Dimension) => Expression): Expression = {
    for (column <- uncovered(expression)) {
      val why = if (Dimensions.groupsExactly(column.dataType)) "is not among its keys"
      else s"is ${column.dataType.catalogString}, whose equal values can differ"
      throw new CannotAnswer(s"the query filters or groups by ${Signature.show(column)}, which $why")
    }
    def replaced(each: Expression): Expression = unapply(each).fold(each.mapChildren(replaced))(by(each, _))
    replaced(expression)
  }

  private def uncovered(expression: Expression): Option[Attribute] = expression match {
    case _ if unapply(expression).nonEmpty => None
    case column: Attribute => Some(column).filterNot(setColumns.contains)
    case _ => expression.children.flatMap(uncovered).headOption
  }
}

private object Dimensions {

  /** A group keeps only one of 0.0 and -0.0, or of two texts that a collation calls equal. SQL can tell them apart. */
  private def groupsExactly(dataType: DataType): Boolean = dataType match {
    case FloatType | DoubleType => false
    case text: StringType => SparkVersion.collation(text).isEmpty
    case struct: StructType => struct.forall(field => groupsExactly(field.dataType))
    case array: ArrayType => groupsExactly(array.elementType)
    case _ => true
  }
}
