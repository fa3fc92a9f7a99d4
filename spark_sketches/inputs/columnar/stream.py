"""Streams Parquet and ORC, and notices a file that lacks a column.

Spark fills such a column with NULL, unless the schema gives it a default for files that predate it.
So each required column gets a default that no real data holds, and meeting it stops the query.
"""

from collections.abc import Sequence

from pyspark.sql import types as T
from pyspark.sql.streaming.readwriter import DataStreamReader

from spark_sketches.inputs.columnar.batch import typed_group
from spark_sketches.inputs.groups import Field, FileGroup
from spark_sketches.spark_support.sql import FILE_NAME, fail, literal

# Types with few values, such as BOOLEAN and SMALLINT, have none to spare.
_ABSENT = {
    "string": "'spark-sketches: absent 5d1c0e7a'",
    "binary": "X'5d1c0e7a9b3f48e2a6c4d8f0127b5e93'",
    "int": "-2147483629",
    "bigint": "-9223372036854775783L",
    "float": "CAST(-3.0517578E37 AS FLOAT)",
    "double": "-1.2345678912345E307D",
    "date": "DATE'9873-03-19'",
    "timestamp": "TIMESTAMP_LTZ'9873-03-19 07:11:13.171923Z'",
    "timestamp_ntz": "TIMESTAMP_NTZ'9873-03-19 07:11:13.171923'",
}


def stream_columnar(
    reader: DataStreamReader, folder: str, schema: T.StructType, required: Sequence[str]
) -> FileGroup:
    marks = {each.name: _ABSENT.get(each.dataType.simpleString()) for each in schema if each.name in required}
    marked = [
        T.StructField(each.name, each.dataType, metadata={"EXISTS_DEFAULT": mark} if mark else None)
        for each in schema
        for mark in [marks.get(each.name)]
    ]
    group = typed_group(reader.schema(T.StructType(marked)).load(folder), ())
    return FileGroup(group.frame, [_guarded(each, marks.get(each.name)) for each in group.fields], ())


def _guarded(field: Field, mark: str | None) -> Field:
    if mark is None:
        return field
    refusal = fail(
        "{file} has no column {name}. Fix or remove it.", file=FILE_NAME, name=literal(repr(field.name))
    )
    return Field(field.name, f"IF({field.sql} = {mark}, {refusal}, {field.sql})", field.type)
