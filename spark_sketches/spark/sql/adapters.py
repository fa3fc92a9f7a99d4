"""The bodies of the Python SQL functions. They run on executors, between Spark's columns and the sketches."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext

from spark_sketches.encoding.arrays import no_equality
from spark_sketches.encoding.items import hash_item
from spark_sketches.errors import ParameterError, SketchError
from spark_sketches.sketches.base.parameters import Parameter
from spark_sketches.sketches.base.protocol import Sketch

Read = Callable[[bytes], Sketch]


class Streams:
    """Numbers a task's sketches, differently in each partition and micro-batch but alike in each run."""

    def __init__(self) -> None:
        self._count = 0

    def spawn(self, template: Sketch) -> Sketch:
        task = TaskContext.get()
        place = (task.partitionId(), task.getLocalProperty("streaming.sql.batchId")) if task else None
        self._count += 1
        return template.spawn(hash_item(repr((place, self._count)).encode(), 0) >> 1)


def stored(sketch: Sketch) -> bytes:
    return sketch.to_bytes()


@dataclass
class Build:
    """A group's values and constant parameters to one sketch, and that to a result."""

    name: str
    create: Callable[..., Sketch]
    parameters: tuple[Parameter, ...]
    finish: Callable[[Any], Any]
    streams: Streams = field(default_factory=Streams)

    def __call__(self, *columns: Any) -> Any:
        _check_argument_count(self.name, len(columns), 1, len(self.parameters))
        values, *constants = columns
        if constants and not len(values) and self.finish is stored:
            # An empty window frame brings no parameters. A default sketch might not merge, and NULL does.
            return None
        given = map(self._constant, self.parameters, constants) if len(values) else ()
        sketch = self.streams.spawn(self.create(*given))
        if not getattr(sketch, "_counts_events", False):
            _refuse_disguised(values.type)
        for chunk in values.chunks if isinstance(values, pa.ChunkedArray) else [values]:
            sketch.update(chunk.drop_null())
        return self.finish(sketch)

    def _constant(self, parameter: Parameter, column: Any) -> Any:
        value = parameter.check(column[0].as_py())
        if len(pc.unique(column)) > 1:
            raise ParameterError(f"{self.name}: {parameter.name} must be a constant")
        return value


@dataclass
class MergeGroup:
    name: str
    read: Read

    def __call__(self, *columns: Any) -> bytes | None:
        _check_argument_count(self.name, len(columns), 1, 0)
        return _merge_all(self.name, self.read, (cell.as_py() for cell in columns[0]))


@dataclass
class MergePair:
    name: str
    read: Read

    def __call__(self, *row: Any) -> bytes | None:
        _check_argument_count(self.name, len(row), 2, 0)
        return _merge_all(self.name, self.read, row)


@dataclass
class Ask:
    """A row of stored sketches and then parameters to an answer, which is NULL if any sketch is."""

    name: str
    read: Read
    sketches: int
    parameters: int
    answer: Callable[..., Any]

    def __call__(self, *row: Any) -> Any:
        _check_argument_count(self.name, len(row), self.sketches, self.parameters)
        cells = row[: self.sketches]
        if None in cells:
            return None
        return self.answer(*[_read(self.name, self.read, cell) for cell in cells], *row[self.sketches :])


def _merge_all(name: str, read: Read, cells: Iterable[Any]) -> bytes | None:
    sketches = (_read(name, read, cell) for cell in cells if cell is not None)
    first = next(sketches, None)
    return (
        None
        if first is None
        else reduce(lambda merged, other: merged.merge(other), sketches, first).to_bytes()
    )


def _read(name: str, read: Read, cell: Any) -> Sketch:
    if not isinstance(cell, (bytes, bytearray)):
        raise SketchError(
            f"{name}: a sketch is BINARY, as hll_agg gives, and this is a {type(cell).__name__}"
        )
    return read(bytes(cell))


def _check_argument_count(name: str, given: int, required: int, optional: int) -> None:
    if not required <= given <= required + optional:
        expected = f"{required} to {required + optional}" if optional else required
        raise ParameterError(f"{name} takes {expected} arguments, and {given} were given")


def _refuse_disguised(arrow_type: pa.DataType) -> None:
    """Spark sends these types, which have no equality, as structs with a mark on a field."""
    for index in range(arrow_type.num_fields):
        member = arrow_type.field(index)
        for mark in (b"variant", b"geometry", b"geography"):
            if mark in (member.metadata or {}):
                raise no_equality(mark.decode())
        _refuse_disguised(member.type)
