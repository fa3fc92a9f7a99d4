"""What `summarize` and `summarize_by` run on the executors: Arrow batches in, sketches' bytes out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_sketches.encoding.arrays import encode_array
from spark_sketches.sketches.base.protocol import Sketch
from spark_sketches.sketches.base.stored import read_like
from spark_sketches.spark.sql.repeatable import GroupSketch, Streams, Update

_Stored = TypeVar("_Stored", Sketch, GroupSketch)
_MAX_PENDING_BYTES = 16 << 20


def needs_disjoint_inputs(sketch: Sketch) -> bool:
    return bool(getattr(sketch, "_needs_disjoint_inputs", False))


def merge(sketch: Any, other: Any) -> Any:
    return sketch.merge(other, disjoint=True) if needs_disjoint_inputs(sketch) else sketch.merge(other)


def fold_partition(
    template: Sketch, update: Update, query_seed: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    sketch = GroupSketch(template, Streams().next(), query_seed, update)
    for batch in batches:
        sketch.add(batch.column(0))
    yield pa.RecordBatch.from_arrays([pa.array([sketch.to_bytes()], pa.binary())], ["sketch"])


def fold_groups(
    template: Sketch, update: Update, query_seed: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    streams = Streams()

    def fold(sketch: GroupSketch | None, values: pa.Array) -> GroupSketch:
        sketch = sketch or GroupSketch(template, streams.next(), query_seed, update)
        sketch.add(values)
        return sketch

    return _fold_runs(_mark_starts(batches), fold)


def merge_groups(template: Sketch, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    def fold(sketch: Sketch | None, cells: pa.Array) -> Sketch:
        sketches = (read_like(template, cell) for cell in cells.to_pylist())
        return reduce(merge, sketches) if sketch is None else reduce(merge, sketches, sketch)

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
    batches: Iterable[pa.RecordBatch], fold: Callable[[_Stored | None, pa.Array], _Stored]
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
                if pending_bytes > _MAX_PENDING_BYTES:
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
