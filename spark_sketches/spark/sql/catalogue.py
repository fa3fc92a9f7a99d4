"""Every SQL function, as Python defines it. The kernel serves some of them faster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pyspark.sql import types as T

from spark_sketches.sketches import cvm, flajolet_martin, hyperloglog, kmin, misra_gries, morris, tidemark
from spark_sketches.sketches.base.parameters import CONFIDENCE, SEED, Parameter
from spark_sketches.sketches.base.protocol import Sketch
from spark_sketches.sketches.base.stored import from_bytes
from spark_sketches.spark.sql import questions
from spark_sketches.spark.sql.adapters import Ask, Build, MergeGroup, MergePair, stored

_BIGINT, _BINARY, _STRING = T.LongType(), T.BinaryType(), T.StringType()


def _struct(**fields: T.DataType) -> T.StructType:
    return T.StructType([T.StructField(name, data_type) for name, data_type in fields.items()])


_BOUNDS = _struct(estimate=_BIGINT, lower=_BIGINT, upper=_BIGINT)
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
    name: str
    columns: tuple[str, ...]  # "x" is a value, and any other a sketch
    parameters: tuple[Parameter, ...]
    result: T.DataType
    body: Callable[..., Any]
    is_aggregate: bool = False
    in_kernel: bool = False


def building(
    names: tuple[str, str],
    create: Callable[..., Sketch],
    *parameters: Parameter,
    answer: tuple[Callable[..., Any], T.DataType] = (questions.estimate, _BIGINT),
    in_kernel: bool = False,
) -> Iterator[Function]:
    """The aggregate that gives a sketch's answer, and the one that gives the sketch."""
    for name, (finish, result) in zip(names, (answer, (stored, _BINARY)), strict=True):
        yield Function(
            name, ("x",), parameters, result, Build(name, create, parameters, finish), True, in_kernel
        )


def reading(prefix: str, read: Callable[[bytes], Sketch], *, in_kernel: bool = False) -> Iterator[Function]:
    """The functions that merge stored sketches, and give their count."""
    merge_agg, merge, estimate = (f"{prefix}_{suffix}" for suffix in ("merge_agg", "merge", "estimate"))
    yield Function(merge_agg, ("s",), (), _BINARY, MergeGroup(merge_agg, read), True, in_kernel)
    yield Function(merge, ("a", "b"), (), _BINARY, MergePair(merge, read), False, in_kernel)
    yield Function(
        estimate, ("s",), (), _BIGINT, Ask(estimate, read, 1, 0, questions.estimate), False, in_kernel
    )


def _asking(
    answer: Callable[..., Any], sketches: int, result: T.DataType, *parameters: Parameter
) -> Function:
    name = f"sketch_{answer.__name__}"
    body = Ask(name, from_bytes, sketches, len(parameters), answer)
    return Function(name, ("s",) if sketches == 1 else ("a", "b"), parameters, result, body)


def _distinct(
    prefix: str, create: Callable[..., Sketch], size: Parameter, *, in_kernel: bool
) -> Iterator[Function]:
    def with_seed(*given: Any) -> Sketch:
        return create(**dict(zip((size.name, SEED.name), given, strict=False)))

    return building((f"{prefix}_count_distinct", f"{prefix}_agg"), with_seed, size, SEED, in_kernel=in_kernel)


FUNCTIONS = (
    *_distinct("hll", hyperloglog.HyperLogLog, hyperloglog.PRECISION, in_kernel=True),
    *_distinct("kmin", kmin.KMin, kmin.K, in_kernel=True),
    *_distinct("cvm", cvm.CVM, cvm.CAPACITY, in_kernel=True),
    *_distinct("fm", flajolet_martin.FlajoletMartin, flajolet_martin.COPIES, in_kernel=False),
    *_distinct("tidemark", tidemark.Tidemark, tidemark.COPIES, in_kernel=False),
    *building(("morris_count", "morris_agg"), morris.Morris, morris.BASE, SEED, in_kernel=True),
    *building(
        ("frequent_items", "misra_gries_agg"),
        misra_gries.MisraGries,
        misra_gries.K,
        answer=(questions.top_items, _ITEMS),
        in_kernel=True,
    ),
    *reading("sketch", from_bytes, in_kernel=True),
    *reading("python_sketch", from_bytes),
    _asking(questions.bounds, 1, _BOUNDS, CONFIDENCE),
    _asking(questions.intersection, 2, _BOUNDS, CONFIDENCE),
    _asking(questions.difference, 2, _BOUNDS, CONFIDENCE),
    _asking(questions.jaccard, 2, T.DoubleType()),
    _asking(questions.top_items, 1, _ITEMS, misra_gries.TOP_N),
    _asking(questions.sample, 1, T.ArrayType(_STRING)),
    _asking(questions.describe, 1, _DESCRIPTION),
)
