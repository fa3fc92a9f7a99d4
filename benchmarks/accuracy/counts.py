"""Estimates and bounds at many counts, from one pass over the keys for each seed."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.accuracy.keys import keys, seed_for
from benchmarks.accuracy.subjects import MAIN, Subject

COUNTS = (1, 2, 5, 10, 30, 100, 300, 600, 1000, 2000, 3000, 5000, 8200, 12_000, 20_000, 40_000, 100_000)
COUNTS += (300_000, 10**6, 3 * 10**6, 10**7)
MODES = ("single pass", "merged")
_SHORT = 100_000
_LEAVES = 4


def measure(subject: Subject, kind: str, mode: str) -> Any:
    """Estimate, lower and upper by run and count; NaN where a run stops short."""
    runs, long_runs = 334, 50
    if subject in MAIN and mode == "single pass":
        runs, long_runs = 1000, 300
    elif subject in MAIN and subject.tosses_coins:
        runs, long_runs = 1000, 100
    results = np.full((runs, len(COUNTS), 3), np.nan)
    for run in range(runs):
        column = keys(kind) if run < long_runs else keys(kind)[:_SHORT]
        stretches = [column[start:end] for start, end in pairwise((0, *COUNTS)) if end <= len(column)]
        grow = _single_pass if mode == "single pass" else _merged
        for at, sketch in enumerate(grow(subject, subject.make(seed_for(kind, run)), stretches)):
            results[run, at] = sketch.bounds(0.95)
    return results


def _repeats(subject: Subject, values: pa.Array) -> pa.Array:
    return values[: 0 if subject.counts_events else len(values) // 16]


def _single_pass(subject: Subject, sketch: Any, stretches: list[pa.Array]) -> Iterator[Any]:
    for values in stretches:
        sketch.update(pa.chunked_array([values, _repeats(subject, values)]))
        yield sketch


def _merged(subject: Subject, template: Any, stretches: list[pa.Array]) -> Iterator[Any]:
    """Each stretch is a balanced tree of its own, merged into all that came before."""
    total = template
    for number, values in enumerate(stretches):
        cuts = [len(values) * leaf // _LEAVES for leaf in range(_LEAVES + 1)]
        parts = [values[start:end] for start, end in pairwise(cuts)]
        sketches = []
        for leaf, part in enumerate(parts):
            # Leaves repeat their neighbour's values, unless they must be disjoint.
            repeats = _repeats(subject, part if subject.tosses_coins else parts[leaf - 1])
            sketches.append(template.spawn(number * _LEAVES + leaf))
            sketches[-1].update(pa.chunked_array([part, repeats]))
        while len(sketches) > 1:
            sketches = [*sketches[2:], sketches[0].merge(sketches[1], disjoint=subject.tosses_coins)]
        total = total.merge(sketches[0], disjoint=subject.tosses_coins)
        yield total
