"""Error against stored bytes, beside the sketches of Apache DataSketches."""

from collections.abc import Callable
from typing import Any

import datasketches
import numpy as np

from spark_sketches import CVM, PCSA, HyperLogLog, KMin

COUNT, RUNS = 100_000, 200
LOG_SIZES = (8, 10, 12)
# These two differ by about a tenth in bytes times squared error. At the largest size they get enough runs to tell.
CLOSE_RIVALS, CLOSE_RUNS = ("PCSA", "DataSketches CPC"), 5000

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
    "PCSA": _ours(PCSA),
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
    """By size, run and mode: the estimate and the bytes, or NaN. Runs differ in keys, as their HLL takes no seed."""
    results = np.full((len(LOG_SIZES), CLOSE_RUNS if name in CLOSE_RIVALS else RUNS, 2, 2), np.nan)
    for log_size, of_size in zip(LOG_SIZES, results, strict=True):
        for run in range(len(of_size) if log_size == LOG_SIZES[-1] else RUNS):
            of_size[run] = BUILDERS[name](log_size, range(run * COUNT, (run + 1) * COUNT))
    return results
