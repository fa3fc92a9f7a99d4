"""How a column gets from Spark to a sketch in Python: which types may go, and the cheapest way to send them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_sketches.encoding.arrays import no_equality
from spark_sketches.encoding.envelope import HashId
from spark_sketches.encoding.value_class import BINARY, STRING, ValueClass
from spark_sketches.encoding.xxh64 import word_with_hash
from spark_sketches.errors import UnsupportedValueError
from spark_sketches.sketches.base.protocol import Sketch
from spark_sketches.spark.sql.repeatable import Update, update_plainly
from spark_sketches.spark_support import versions

_NO_EQUALITY = (
    "map",
    "variant",
    "interval",
    "geometry",
    "geography",
    "yearmonthinterval",
    "calendarinterval",
)
_SPARKS_SEED = 42
_FIXED_WIDTH = (T.NumericType, T.BooleanType, T.DateType, T.TimestampType, T.TimestampNTZType)
# Under a limit on bytes, Spark measures the batch after every row, which takes longer than writing the row.
_LARGE_BATCHES = {
    "spark.sql.execution.arrow.maxBytesPerBatch": (1 << 31) - 1,
    "spark.sql.execution.arrow.maxRecordsPerBatch": 1 << 16,
}
_MAY_RUN_PYTHON = re.compile("Python|Pandas|Arrow|RDD")


def feed(value: T.StructField, template: Sketch) -> tuple[Column, Update]:
    """What to send of a column, and how a copy of the template takes that in."""
    column = F.col(value.name)
    try:
        check_type(value.dataType, is_key=False)
    except UnsupportedValueError:
        if not getattr(template, "_counts_events", False):
            raise
        return F.when(column.isNotNull(), True), update_plainly
    value_class = {"string": STRING, "binary": BINARY}.get(value.dataType.typeName())
    seed = _seed_if_hashes_suffice(template)
    if value_class is None or seed is None:
        return column, update_plainly
    # xxhash64 takes no seed, but each argument's hash seeds the next one's.
    seeding = F.lit(word_with_hash(seed, _SPARKS_SEED)).cast("long")
    return F.when(column.isNotNull(), F.xxhash64(seeding, column)), partial(_add_hashes, value_class)


def _seed_if_hashes_suffice(template: Any) -> int | None:
    # Not for a user's subclass, whose `update` may want the values.
    suffice = (
        type(template) is getattr(template, "_BUILT_IN", None)
        and template._takes_hashes
        and template._hash_id == HashId.XXH64
    )
    return template.seed if suffice else None


def _add_hashes(value_class: ValueClass, sketch: Any, hashes: pa.Array) -> None:
    if len(hashes):
        sketch._value_class = value_class
        sketch._add_hashes(hashes.to_numpy().view(np.uint64))


def check_type(data_type: T.DataType, *, is_key: bool) -> None:
    if data_type.typeName() in _NO_EQUALITY:
        raise no_equality(data_type.simpleString())
    if not is_key and (collation := versions.collation_of(data_type)):
        raise UnsupportedValueError(
            f"the Python engine cannot compare strings by the collation {collation}: use the kernel's SQL "
            "functions, or collate the column as UTF8_BINARY"
        )
    if isinstance(data_type, T.ArrayType):
        check_type(data_type.elementType, is_key=is_key)
    elif isinstance(data_type, T.StructType):
        for field in data_type.fields:
            check_type(field.dataType, is_key=is_key)


@contextmanager
def large_batches(rows: DataFrame) -> Iterator[None]:
    """Lifts Spark's default limits on Arrow batches for this thread's jobs, where no batch can be large.

    Executors read settings from a job's properties. One that the session has set is written over these.
    """
    context = versions.spark_context(rows.sparkSession)
    narrow = all(isinstance(field.dataType, _FIXED_WIDTH) for field in rows.schema)
    # The limits also guard the user's own Python stages, whose rows may be wide.
    plan = versions.plan_text(rows) if narrow else None
    with ExitStack() as undo:
        if context is not None and plan is not None and not _MAY_RUN_PYTHON.search(plan):
            with suppress(Exception):  # A locked-down platform may refuse.
                for key, limit in _LARGE_BATCHES.items():
                    if context.getLocalProperty(key) is None:
                        context.setLocalProperty(key, str(limit))
                        undo.callback(context.setLocalProperty, key, None)
        yield
