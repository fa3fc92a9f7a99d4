"""The Python engine: each partition updates sketches from Arrow batches, and only their bytes travel."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_sketches.encoding.arrays import encode_array, no_equality
from spark_sketches.errors import ParameterError, UnsupportedValueError
from spark_sketches.sketches.events import EventCounter
from spark_sketches.sketches.protocol import Sketch
from spark_sketches.sketches.stored import StoredSketch
from spark_sketches.spark import versions
from spark_sketches.spark.adapters import Streams
from spark_sketches.spark.shipping import ship_package

_S = TypeVar("_S", bound=Sketch)
_FAN_IN = 64
_MOST_PENDING_BYTES = 16 << 20
_NO_EQUALITY = (
    "map",
    "variant",
    "interval",
    "geometry",
    "geography",
    "yearmonthinterval",
    "calendarinterval",
)


def summarize(df: DataFrame, column: Column | str, sketch: _S) -> _S:
    """Build one sketch of a column, in Python and with no JVM access.

    Parameters
    ----------
    sketch : Sketch
        An empty sketch. Each partition updates a copy, and it is left as it is.

    Examples
    --------
    >>> from spark_sketches import KMin
    >>> summarize(spark.range(100), "id", KMin()).estimate()
    100.0
    """
    buffers = _partial_buffers(df, [], column, sketch)
    buffers = _merged(buffers.withColumn("branch", F.floor(F.col("origin") / _FAN_IN)), ["branch"], sketch)
    # In a fixed order, so that seeded coins fall the same way in each run.
    cells = [bytes(row.sketch) for row in sorted(buffers.collect(), key=lambda row: row[0])]
    return reduce(_merge, map(type(sketch).from_bytes, cells)) if cells else sketch.spawn(0)


def summarize_by(
    df: DataFrame, keys: Column | str | Sequence[Column | str], column: Column | str, sketch: Sketch
) -> DataFrame:
    """Build a sketch for each key, in Python and with no JVM access.

    Returns the keys and a BINARY column `sketch`. Each partition sorts its own rows by key, so that Python holds
    one sketch at a time; only the sketches are shuffled.

    Examples
    --------
    >>> from spark_sketches import KMin
    >>> summarize_by(spark.range(100), (F.col("id") % 2).alias("odd"), "id", KMin())
    DataFrame[odd: bigint, sketch: binary]
    """
    keys = list(keys) if isinstance(keys, (list, tuple)) else [keys]  # type: ignore[list-item]
    names = df.select(*keys).columns if keys else []
    if not names or "sketch" in map(str.lower, names):
        raise ParameterError(
            "summarize_by needs at least one key, and none named 'sketch' (give it an alias)"
        )
    buffers = _partial_buffers(df, keys, column, sketch)
    return _merged(buffers, buffers.columns[: len(names)], sketch).toDF(*names, "sketch")


def check_template(sketch: object) -> None:
    if not isinstance(sketch, Sketch):
        raise TypeError(f"the template must be an instance of Sketch, such as HyperLogLog(), not {sketch!r}")
    if not (sketch._is_empty() if isinstance(sketch, StoredSketch) else sketch.estimate() == 0):
        raise ParameterError("the template must be an empty sketch: each copy would count its values again")


def _partial_buffers(
    df: DataFrame, keys: Sequence[Column | str], column: Column | str, template: Sketch
) -> DataFrame:
    """Rows of key0, key1, ..., sketch and origin, which is the partition that built it."""
    check_template(template)
    rows = df.select(*keys, column)
    names = [f"key{index}" for index in range(len(rows.columns) - 1)]
    if len(names) != len(keys):
        raise ParameterError(
            "give each key, and the column to count, as one column; use struct() to count tuples"
        )
    rows = rows.toDF(*names, "value")
    *key_fields, value = rows.schema.fields
    for field in key_fields:
        _check_type(field.dataType, is_key=True)
    try:
        _check_type(value.dataType, is_key=False)
    except UnsupportedValueError:
        if not isinstance(template, EventCounter):
            raise
        rows = rows.withColumn("value", F.when(F.col("value").isNotNull(), True))
    ship_package(df.sparkSession)
    if _needs_disjoint_inputs(template):
        rows = rows.repartition("value")
    schema = T.StructType([*key_fields, T.StructField("sketch", T.BinaryType())])
    fold = _fold_groups if names else _fold_partition
    buffers = (rows.sortWithinPartitions(*names) if names else rows).mapInArrow(
        partial(fold, template), schema
    )
    return buffers.withColumn("origin", F.spark_partition_id())


def _merged(buffers: DataFrame, keys: list[str], template: Sketch) -> DataFrame:
    # Spark says where a key starts, since it alone knows when two collated keys are equal.
    starts = F.row_number().over(Window.partitionBy(*keys).orderBy("origin")) == 1
    schema = buffers.select(*keys, "sketch").schema
    return buffers.select(*keys, "sketch", starts).mapInArrow(partial(_merge_groups, template), schema)


def _check_type(data_type: T.DataType, *, is_key: bool) -> None:
    if data_type.typeName() in _NO_EQUALITY:
        raise no_equality(data_type.simpleString())
    if not is_key and (collation := versions.collation_of(data_type)):
        raise UnsupportedValueError(
            f"the Python engine cannot compare strings by the collation {collation}: use the kernel's SQL "
            "functions, or collate the column as UTF8_BINARY"
        )
    if isinstance(data_type, T.ArrayType):
        _check_type(data_type.elementType, is_key=is_key)
    elif isinstance(data_type, T.StructType):
        for field in data_type.fields:
            _check_type(field.dataType, is_key=is_key)


def _needs_disjoint_inputs(sketch: Sketch) -> bool:
    return bool(getattr(sketch, "_needs_disjoint_inputs", False))


def _merge(sketch: Any, other: Any) -> Any:
    return sketch.merge(other, disjoint=True) if _needs_disjoint_inputs(sketch) else sketch.merge(other)


def _fold_partition(template: Sketch, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    sketch = Streams().spawn(template)
    for batch in batches:
        sketch.update(batch.column(0).drop_null())
    yield pa.RecordBatch.from_arrays([pa.array([sketch.to_bytes()], pa.binary())], ["sketch"])


def _fold_groups(template: Sketch, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    streams = Streams()

    def fold(sketch: Sketch | None, values: pa.Array) -> Sketch:
        sketch = streams.spawn(template) if sketch is None else sketch
        sketch.update(values.drop_null())
        return sketch

    return _fold_runs(_mark_starts(batches), fold)


def _merge_groups(template: Sketch, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    def fold(sketch: Sketch | None, cells: pa.Array) -> Sketch:
        sketches = map(type(template).from_bytes, cells.to_pylist())
        return reduce(_merge, sketches) if sketch is None else reduce(_merge, sketches, sketch)

    return _fold_runs(batches, fold)


def _mark_starts(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Adds a column that is true where the keys differ from those of the row before."""
    previous = None
    for batch in batches:
        if batch.num_rows:
            _, keys = encode_array(pa.StructArray.from_arrays(batch.columns[:-1], batch.schema.names[:-1]))
            starts = pa.concat_arrays(
                [pa.array([keys[0].as_py() != previous]), pc.not_equal(keys[1:], keys[:-1])]
            )
            previous = keys[-1].as_py()
            yield pa.RecordBatch.from_arrays([*batch.columns, starts], [*batch.schema.names, "starts"])


def _fold_runs(
    batches: Iterable[pa.RecordBatch], fold: Callable[[Sketch | None, pa.Array], Sketch]
) -> Iterator[pa.RecordBatch]:
    """From rows of keys, a payload and whether a run starts, to a row of keys and a sketch for each run."""
    key_rows: list[pa.RecordBatch] = []
    cells: list[bytes] = []
    sketch, pending_bytes = None, 0
    for batch in batches:
        *keys, payload, starts = batch.columns
        key_columns = pa.RecordBatch.from_arrays(keys, batch.schema.names[:-2])
        is_start = starts.to_numpy(zero_copy_only=False)
        for start, end in pairwise(np.union1d(np.flatnonzero(is_start), [0, len(batch)]).tolist()):
            if is_start[start]:
                if sketch is not None:
                    cells.append(sketch.to_bytes())
                    pending_bytes += len(cells[-1])
                if pending_bytes > _MOST_PENDING_BYTES:
                    yield from _rows(key_rows, cells)
                    key_rows, cells, pending_bytes = [], [], 0
                key_rows.append(key_columns.slice(start, 1))
                sketch = None
            sketch = fold(sketch, payload.slice(start, end - start))
        if cells:
            yield from _rows(key_rows[:-1], cells)
            key_rows, cells, pending_bytes = key_rows[-1:], [], 0
    if sketch is not None:
        yield from _rows(key_rows, [sketch.to_bytes()])


def _rows(key_rows: list[pa.RecordBatch], cells: list[bytes]) -> list[pa.RecordBatch]:
    table = pa.Table.from_batches(key_rows).append_column("sketch", pa.array(cells, pa.binary()))
    batches: list[pa.RecordBatch] = table.combine_chunks().to_batches()
    return batches
