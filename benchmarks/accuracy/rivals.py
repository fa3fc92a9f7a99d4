"""Error against stored bytes, beside the sketches of Apache DataSketches."""

from collections.abc import Callable
from typing import Any

import datasketches
import numpy as np

from spark_sketches import CVM, HyperLogLog, KMin

COUNT, RUNS = 100_000, 200
LOG_SIZES = (8, 10, 12)

# The estimate and the stored bytes, after a single pass and after merging two halves.
Outcome = list[tuple[float, int]]


def _ours(make: Callable[[int], Any]) -> Callable[[int, range], Outcome]:
    def build(log_size: int, values: range) -> Outcome:
        whole, first, second = (make(log_size) for _ in range(3))
        for sketch, part in zip((whole, first, second), _parts(values), strict=True):
            sketch.update(np.arange(part.start, part.stop))
        return [(sketch.estimate(), len(sketch.to_bytes())) for sketch in (whole, first.merge(second))]

    return build


def _theirs(
    make: Callable[[int], Any], make_union: Callable[[int], Any], store: Callable[[Any], bytes]
) -> Callable[[int, range], Outcome]:
    def build(log_size: int, values: range) -> Outcome:
        whole, first, second = (make(log_size) for _ in range(3))
        for sketch, part in zip((whole, first, second), _parts(values), strict=True):
            update = sketch.update
            for value in part:
                update(value)
        union = make_union(log_size)
        union.update(first)
        union.update(second)
        if hasattr(whole, "trim"):
            whole.trim()
            whole = whole.compact()
        return [(sketch.get_estimate(), len(store(sketch))) for sketch in (whole, union.get_result())]

    return build


def _parts(values: range) -> tuple[range, range, range]:
    return values, values[: len(values) // 2], values[len(values) // 2 :]


BUILDERS = {
    "HyperLogLog": _ours(HyperLogLog),
    "k-min": _ours(lambda log_size: KMin(1 << log_size)),
    "CVM": _ours(lambda log_size: CVM(1 << log_size)),
    "DataSketches HLL_4": _theirs(
        lambda log_size: datasketches.hll_sketch(log_size, datasketches.HLL_4),
        datasketches.hll_union,
        lambda sketch: sketch.serialize_compact(),
    ),
    "DataSketches theta": _theirs(
        datasketches.update_theta_sketch,
        datasketches.theta_union,
        lambda sketch: sketch.serialize(compress=True),
    ),
    "DataSketches CPC": _theirs(
        datasketches.cpc_sketch, datasketches.cpc_union, lambda sketch: sketch.serialize()
    ),
}


def measure(name: str) -> Any:
    """By size, run and mode: the estimate and the bytes. Runs differ in keys, as their HLL takes no seed."""
    runs = [range(run * COUNT, (run + 1) * COUNT) for run in range(RUNS)]
    return np.array([[BUILDERS[name](log_size, values) for values in runs] for log_size in LOG_SIZES])
