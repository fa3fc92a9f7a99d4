"""Streams Parquet and ORC, and notices a file that lacks a column.

Spark fills such a column with NULL, unless the schema gives it a default for files that predate it.
So each required column gets a default that no real data holds, and meeting it stops the query. That fails for
small types and nested fields, which only `check_arrivals` sees, in a sink that knows the files.
"""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import types as T
from pyspark.sql.streaming.readwriter import DataStreamReader

from spark_sketches.inputs.columnar.batch import typed_group
from spark_sketches.inputs.columnar.nanoseconds import is_nanoseconds
from spark_sketches.inputs.groups import Field, FileGroup
from spark_sketches.spark_support.sql import fail, literal

# The default that marks a missing column, by type. Types such as BOOLEAN and SMALLINT have no value to spare for it.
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
        T.StructField(
            each.name, each.dataType, metadata=each.metadata | ({"EXISTS_DEFAULT": mark} if mark else {})
        )
        for each in schema
        for mark in [marks.get(each.name)]
    ]
    group = typed_group(reader.schema(T.StructType(marked)).load(folder), ())
    places = zip(group.fields, group.frame.columns, schema, strict=False)
    return replace(group, fields=[_guarded(*each, marks.get(each[0].name)) for each in places])


def _guarded(field: Field, raw: str, stored: T.StructField, mark: str | None) -> Field:
    value, about = field.sql, {"name": literal(repr(field.name))}
    if is_nanoseconds(stored):
        # A later file's microseconds would be taken for nanoseconds, all in the first months of 1970.
        refusal = fail(
            "{file} has {name} in another unit than the first file's nanoseconds. Fix or remove it.", **about
        )
        value = f"IF({raw} != 0 AND {raw} BETWEEN -1E16 AND 1E16, {refusal}, {value})"
    if mark is not None:
        value = (
            f"IF({raw} = {mark}, {fail('{file} has no column {name}. Fix or remove it.', **about)}, {value})"
        )
    return replace(field, sql=value)
