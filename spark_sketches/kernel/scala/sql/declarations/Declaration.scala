package spark_sketches.sql.declarations

import com.fasterxml.jackson.databind.{JsonNode, ObjectMapper}

import spark_sketches.encoding.Parameter

/** How a function is called and described. The example is what follows SELECT, and `result` is what it gives. */
final case class Declaration(signature: Signature, text: String, example: String, result: String)

object Declaration {
  private val Json = new ObjectMapper

  /** Reads what declarations.py writes. */
  def parse(json: String): Declaration = {
    val fields = Json.readTree(json)
    val arguments = List.tabulate(fields.get("arguments").size)(i => argument(fields.get("arguments").get(i)))
    val signature = Signature(fields.get("name").asText, arguments, fields.get("required").asInt)
    Declaration(signature, fields.get("text").asText, fields.get("example").asText, fields.get("result").asText)
  }

  private def argument(node: JsonNode): Argument = {
    val name = node.get("name").asText
    def constant(whole: Boolean) = Constant(
      Parameter(name, node.get("lowest").asDouble, node.get("highest").asDouble, whole),
      Some(node.get("default")).filterNot(_.isNull).map(_.asDouble))
    node.get("type").asText match {
      case "ValueColumn" => ValueColumn(name)
      case "SketchColumn" => SketchColumn(name)
      case "WeightColumn" => WeightColumn(name)
      case "WholeParameter" => constant(whole = true)
      case "RealParameter" => constant(whole = false)
    }
  }
}
