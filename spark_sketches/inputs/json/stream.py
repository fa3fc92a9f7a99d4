"""Reads JSON files that the driver has not seen."""

from collections.abc import Sequence

from pyspark.sql import DataFrame

from spark_sketches.errors import argument
from spark_sketches.inputs.groups import FileGroup
from spark_sketches.inputs.json.objects import ONE_OBJECT, cut_json, has_key, json_group, mark_documents
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.text.records import RUN_RECORDS, numbered
from spark_sketches.spark_support.sql import bind, fail, literal, matches


def stream_json(
    texts: DataFrame, names: Sequence[str], required: Sequence[str], options: ReadOptions
) -> FileGroup:
    """Objects of whole files. A file in which no object has one of `required` stops the query."""
    texts = mark_documents(texts, options.multiline)
    message = f"{{file}} has no column {{name}}. Fix or remove it, or name the column in {argument('schema')}.{{more}}"
    checks = []
    for name in required:
        found = f"exists({cut_json('run', 1)}, record -> {has_key('record', name, options)})"
        refusal = fail(
            message,
            name=literal(repr(name)),
            more=f"IF(is_document, {literal(' ' + ONE_OBJECT)}, '')",
        )
        checks.append(f"WHEN NOT exists({cut_json('text', RUN_RECORDS)}, run -> {found}) THEN {refusal}")
    is_empty = matches("text", r"\A[\s\[\]]*+\z")
    texts = bind(texts, "checked", f"CASE WHEN {is_empty} THEN true {' '.join(checks)} ELSE true END", "*")
    return json_group(numbered(texts, cut_json, "is_document"), names, (), options)
