"""The bodies of the Python SQL functions. They run on executors, between Spark's columns and the sketches."""

from __future__ import annotations

from collections.abc import Callable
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
from spark_sketches.spark.sql.signature import Column, Signature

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
class SketchAggregate:
    """A group's values and constant parameters to one sketch, and that to a result."""

    signature: Signature
    create: Callable[..., Sketch]
    finish: Callable[..., Any]
    answer_parameters: tuple[str, ...] = ()  # the constants that `finish` takes too
    streams: Streams = field(default_factory=Streams)

    def __call__(self, x: Any, weight: Any = None, **others: Any) -> Any:
        parameters = [p for p in self.signature.arguments if not isinstance(p, Column) and p.name in others]
        if parameters and not len(x) and self.finish is stored:
            # An empty window frame brings no parameters. A default sketch might not merge, and NULL does.
            return None
        constants = {p.name: self._constant(p, others[p.name]) for p in parameters if len(x)}
        sketch = self.streams.spawn(self.create(**constants))
        if not getattr(sketch, "_counts_events", False):
            _refuse_disguised(x.type)
        if weight is not None:
            sketch.update(x, weights=self._whole(weight))  # type: ignore[call-arg]
        else:
            for chunk in x.chunks if isinstance(x, pa.ChunkedArray) else [x]:
                sketch.update(chunk.drop_null())
        return self.finish(sketch, **{name: constants[name] for name in self.answer_parameters if constants})

    def _whole(self, weight: Any) -> Any:
        """Takes the types that the kernel takes."""
        kind = weight.type
        if (
            pa.types.is_integer(kind)
            or pa.types.is_null(kind)
            or (pa.types.is_decimal(kind) and not kind.scale)
        ):
            return weight
        raise ParameterError(
            f"{self.signature.name}: weight is a column of whole numbers, and this one is {kind}"
        )

    def _constant(self, parameter: Parameter, column: Any) -> Any:
        try:
            value = parameter.check(column[0].as_py())
            if len(pc.unique(column)) > 1:
                raise ParameterError(f"{parameter.name} must be a constant")
        except ParameterError as error:
            # Python cannot tell a wrong constant from a second column.
            raise ParameterError(f"{self.signature.name}: {error}{self.signature.struct_advice}") from None
        return value


@dataclass
class ScalarFunction:
    """A row of stored sketches and then other arguments to an answer, which is NULL if any sketch is."""

    name: str
    read: Read
    sketches: int
    answer: Callable[..., Any]

    def __call__(self, *row: Any) -> Any:
        cells = row[: self.sketches]
        if None in cells:
            return None
        return self.answer(*[_read(self.name, self.read, cell) for cell in cells], *row[self.sketches :])


def merge(name: str, read: Read, *cells: Any) -> bytes | None:
    present = [cell for cell in cells if cell is not None]
    sketches = (_read(name, read, cell) for cell in present)
    return reduce(lambda merged, other: merged.merge(other), sketches).to_bytes() if present else None


def merge_group(name: str, read: Read, s: Any) -> bytes | None:
    return merge(name, read, *s.to_pylist())


def _read(name: str, read: Read, cell: Any) -> Sketch:
    if isinstance(cell, (bytes, bytearray)):
        return read(bytes(cell))
    advice = ". Decode base64, which JSON holds, with unbase64(s), and hexadecimal with unhex(s)"
    found = f"STRING{advice}" if isinstance(cell, str) else type(cell).__name__
    raise SketchError(f"{name}: a sketch is BINARY, as hll_agg gives, and this is a {found}")


def _refuse_disguised(arrow_type: pa.DataType) -> None:
    """Spark sends these types, which have no equality, as structs with a mark on a field."""
    for index in range(arrow_type.num_fields):
        member = arrow_type.field(index)
        for mark in (b"variant", b"geometry", b"geography"):
            if mark in (member.metadata or {}):
                raise no_equality(mark.decode())
        _refuse_disguised(member.type)
