"""How much of its guarantee Misra-Gries uses. The guarantee is certain, so a few streams are enough."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.accuracy.keys import flights
from spark_sketches import MisraGries

STREAMS = ("sequential, 10^7 distinct", "Zipf 1.1, 10^7 rows", "tail numbers, 336,776 rows")
K = 1000
_PARTS, _RUNS = 64, 3


def _stream(name: str, random: np.random.Generator) -> pa.Array:
    if name.startswith("sequential"):
        return pa.array(np.arange(10**7) + random.integers(10**9))
    if name.startswith("Zipf"):
        return pa.array(random.zipf(1.1, 10**7))
    return flights()["tailnum"].combine_chunks().take(random.permutation(len(flights())))


def measure(name: str) -> Any:
    """By run and mode: the width of the bounds over m / k, and how many items are outside their bounds."""
    results = []
    for run in range(_RUNS):
        values = _stream(name, np.random.default_rng(run))
        single, merged, step = MisraGries(K), MisraGries(K), -(-len(values) // _PARTS)
        single.update(values)
        for start in range(0, len(values), step):
            part = MisraGries(K)
            part.update(values[start : start + step])
            merged = merged.merge(part)
        items, counts = values.value_counts().flatten()
        results.append([_check(sketch, items, counts.to_numpy(), values[0]) for sketch in (single, merged)])
    return np.array(results)


def _check(sketch: MisraGries, items: pa.Array, counts: Any, any_value: pa.Scalar) -> tuple[float, int]:
    _, lower, upper = sketch.item_bounds(any_value)
    top = sketch.top_items()
    listed = pa.array([item for item, _, _ in top], items.type)
    places = pc.index_in(items, listed).fill_null(len(top))
    lowers = np.array([*(item.lower for item in top), 0])[places.to_numpy()]
    outside = (counts < lowers) | (counts > lowers + upper - lower)
    return (upper - lower) * K / sketch.estimate(), int(outside.sum())
