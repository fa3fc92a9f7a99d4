"""How often a sketch from `for_error(epsilon, delta)` errs by more than epsilon."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import spark_sketches as sketches
from benchmarks.accuracy.keys import KINDS, keys

# The last octave is in steps of 2^(1/4), to meet CVM just after it halves.
COUNTS = (3, 10, 40, 150, 400, 1000, 3000, 8192, 9742, 11_585, 13_777)
_AT_LEAST = 1000


class Target(NamedTuple):
    epsilon: float
    delta: float
    runs: int
    proven: bool = False


TARGETS = (
    Target(0.5, 0.01, runs=1000),
    Target(0.2, 0.25, runs=500),
    Target(0.1, 0.05, runs=500),
    Target(0.4, 0.1, runs=100, proven=True),
)


def _factor_of_three(make: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, delta, **options: make(2, delta, **options)


MAKERS: dict[str, Callable[..., Any]] = {
    "HyperLogLog": sketches.HyperLogLog.for_error,
    "PCSA": sketches.PCSA.for_error,
    "k-min": sketches.KMin.for_error,
    "CVM": sketches.CVM.for_error,
    "Morris": sketches.Morris.for_error,
    "CVM, random coins": partial(sketches.CVM.for_error, coins="random"),
    "lossy store": partial(sketches.LossyStore.for_error, at_least=_AT_LEAST),
    "lossy counter": partial(sketches.LossyCounter.for_error, at_least=_AT_LEAST),
    "Morris+": sketches.morris_plus,
    "Morris++": sketches.morris_plus_plus,
    "Flajolet-Martin": sketches.FlajoletMartin.for_error,
    "FM+": sketches.fm_plus,
    "FM++": sketches.fm_plus_plus,
    "k-min, pairwise": partial(sketches.KMin.for_error, hash="pairwise"),
    "median of k-min": sketches.kmin_median,
    "tidemark": _factor_of_three(sketches.Tidemark.for_error),
    "median of tidemarks": _factor_of_three(sketches.tidemark_median),
}


def measure(name: str) -> Any:
    """The share of runs that fail, by target and count; NaN where nothing is promised."""
    failures = np.full((len(TARGETS), len(COUNTS)), np.nan)
    for row, (epsilon, delta, runs, proven) in enumerate(TARGETS):
        if proven and name in ("HyperLogLog", "PCSA"):
            continue
        ratios = np.empty((runs, len(COUNTS)))
        for run in range(runs):
            sketch = MAKERS[name](epsilon, delta, proven=proven, seed=run)
            for at, (start, end) in enumerate(pairwise((0, *COUNTS))):
                sketch.update(keys(KINDS[run % len(KINDS)])[start:end])
                ratios[run, at] = sketch.estimate() / end
        failed = (ratios > 3) | (ratios < 1 / 3) if "tidemark" in name else abs(ratios - 1) > epsilon + 1e-12
        failures[row] = failed.mean(axis=0)
    if "lossy" in name:
        failures[:, np.array(COUNTS) < _AT_LEAST] = np.nan
    return failures
