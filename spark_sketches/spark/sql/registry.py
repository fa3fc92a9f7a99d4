"""The body of each SQL function in Python. kernel/declarations.py declares them, and the kernel serves most faster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from pyspark.sql import types as T

from spark_sketches.kernel.declarations import DECLARATIONS, A, B, Declaration, S, X
from spark_sketches.kernel.signature import Signature, SketchColumn
from spark_sketches.sketches import SKETCH_KINDS, SketchKind, misra_gries
from spark_sketches.sketches.base.protocol import Sketch
from spark_sketches.sketches.base.stored import from_bytes, read_like
from spark_sketches.spark.sql import adapters, questions

_BIGINT, _BINARY, _STRING = T.LongType(), T.BinaryType(), T.StringType()
_Read = Callable[[bytes], Sketch]


def _struct(**fields: T.DataType) -> T.StructType:
    return T.StructType([T.StructField(name, data_type) for name, data_type in fields.items()])


_BOUNDS = _struct(estimate=_BIGINT, lower=_BIGINT, upper=_BIGINT)
_RATIO = _struct(estimate=T.DoubleType(), lower=T.DoubleType(), upper=T.DoubleType())
_ITEMS = T.ArrayType(_struct(item=_STRING, lower=_BIGINT, upper=_BIGINT))
_DESCRIPTION = _struct(
    kind=_STRING,
    parameters=T.MapType(_STRING, _STRING),
    value_class=_STRING,
    bytes=_BIGINT,
    exact=T.BooleanType(),
    relative_standard_error=T.DoubleType(),
)


class Function(NamedTuple):
    declared: Declaration
    result: T.DataType
    body: Callable[..., Any]  # takes an aggregate's columns by name, and a scalar function's row by position
    is_aggregate: bool = False

    @property
    def signature(self) -> Signature:
        return self.declared.signature

    @property
    def name(self) -> str:
        return self.signature.name

    @property
    def in_kernel(self) -> bool:
        return self.declared.in_kernel

    def declaration(self) -> str:
        return self.declared.to_json()


def functions_of(name: str, template: Sketch) -> list[Function]:
    """The functions that `register_sketch` gives a sketch."""
    text = f"Builds, merges or reads a {type(template).__name__} sketch, in Python."
    columns = {"": (X,), "_agg": (X,), "_merge_agg": (S,), "_merge": (A, B), "_estimate": (S,)}
    count, agg, *readers = (
        Declaration(Signature(name + suffix, arguments, len(arguments)), text, in_kernel=False)
        for suffix, arguments in columns.items()
    )
    return [
        _aggregate(count, lambda: template, questions.estimate, _BIGINT),
        _aggregate(agg, lambda: template),
        *_reading(readers, partial(read_like, template)),
    ]


def _aggregate(
    declared: Declaration,
    create: Callable[..., Sketch],
    finish: Callable[..., Any] = adapters.stored,
    result: T.DataType = _BINARY,
    answer_parameters: tuple[str, ...] = (),
) -> Function:
    body = adapters.SketchAggregate(declared.signature, create, finish, answer_parameters)
    return Function(declared, result, body, is_aggregate=True)


def _reading(declared: list[Declaration], read: _Read) -> Iterator[Function]:
    """The functions that merge a group's sketches, merge two, and give one's count."""
    group, pair, count = declared
    yield Function(group, _BINARY, adapters.Merge(group.signature.name, read).of_group, is_aggregate=True)
    yield Function(pair, _BINARY, adapters.Merge(pair.signature.name, read).of_row)
    yield _scalar(count, questions.estimate, _BIGINT, read)


def _scalar(
    declared: Declaration, answer: Callable[..., Any], result: T.DataType, read: _Read = from_bytes
) -> Function:
    name, arguments, _ = declared.signature
    sketches = sum(isinstance(argument, SketchColumn) for argument in arguments)
    return Function(declared, result, adapters.ScalarFunction(name, read, sketches, answer))


def _sized(kind: SketchKind, error: float | None = None, **parameters: float) -> Sketch:
    if error is not None:
        parameters[kind.size.name] = kind.size_for(error)
    sketch: Sketch = kind.sketch_class(**parameters)
    return sketch


def _counters_for_top(n: int = 0, k: int | None = None) -> Sketch:
    return misra_gries.MisraGries(k or misra_gries.k_for_top(n))


def _functions() -> Iterator[Function]:
    for kind in SKETCH_KINDS.values():
        create = partial(_sized, kind)
        yield _aggregate(DECLARATIONS[f"{kind.sql_prefix}_agg"], create)
        for name in {f"{kind.sql_prefix}_count_distinct", f"{kind.sql_prefix}_count"} & DECLARATIONS.keys():
            yield _aggregate(DECLARATIONS[name], create, questions.estimate, _BIGINT)
    yield _aggregate(DECLARATIONS["frequent_items"], misra_gries.MisraGries, questions.top_items, _ITEMS)
    yield _aggregate(DECLARATIONS["top_items"], _counters_for_top, questions.top_items, _ITEMS, ("n",))
    for prefix in ("sketch", "python_sketch"):
        names = (f"{prefix}_{suffix}" for suffix in ("merge_agg", "merge", "estimate"))
        yield from _reading([DECLARATIONS[name] for name in names], from_bytes)
    for tally in (DECLARATIONS["sketch_and_agg"], DECLARATIONS["sketch_at_least_agg"]):
        yield Function(tally, _BINARY, partial(adapters.tally, tally.signature), is_aggregate=True)
    for name, (answer, result) in _QUESTIONS.items():
        yield _scalar(DECLARATIONS[name], answer, result)


_QUESTIONS: dict[str, tuple[Callable[..., Any], T.DataType]] = {
    "sketch_bounds": (questions.bounds, _BOUNDS),
    "sketch_intersection": (questions.intersection, _BOUNDS),
    "sketch_difference": (questions.difference, _BOUNDS),
    "sketch_jaccard": (questions.jaccard, T.DoubleType()),
    "sketch_ratio": (questions.ratio, _RATIO),
    "sketch_and": (questions.both, _BINARY),
    "sketch_and_not": (questions.first_only, _BINARY),
    "sketch_empty": (questions.empty, _BINARY),
    "sketch_frequency": (questions.frequency, _BOUNDS),
    "sketch_top_items": (questions.top_items, _ITEMS),
    "sketch_sample": (questions.sample, T.ArrayType(_STRING)),
    "sketch_describe": (questions.describe, _DESCRIPTION),
}

FUNCTIONS = tuple(_functions())
