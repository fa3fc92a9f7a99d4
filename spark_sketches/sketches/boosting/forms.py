"""The textbook's boosted estimators, sized for an error.

Each is empty, and errs by more than `epsilon` with probability at most `delta`. The sizes are practical
ones, whose failure rate is measured. `proven=True` takes those that the proofs ask for.
"""

import math
from collections.abc import Callable

from spark_sketches.sketches.base.intervals import standard_error_for
from spark_sketches.sketches.base.parameters import DELTA, EPSILON, SEED
from spark_sketches.sketches.base.stored import StoredSketch
from spark_sketches.sketches.boosting.boosted import COPIES, Boosted, Mean, Median
from spark_sketches.sketches.flajolet_martin import FlajoletMartin
from spark_sketches.sketches.kmin import KMin
from spark_sketches.sketches.morris import Morris
from spark_sketches.sketches.tidemark import FACTOR_OF_THREE, Tidemark

# How often each copy under a median may fail.
_QUARTER = 0.25


def morris_plus(
    epsilon: float, delta: float = DELTA.default, *, proven: bool = False, seed: int | None = None
) -> Mean:
    """Morris+: the mean of base-2 counters. `proven` takes 1 / (2·epsilon²·delta) of them."""
    chebyshev_variance = EPSILON.check(epsilon) ** 2 * DELTA.check(delta)
    variance = chebyshev_variance if proven else standard_error_for(epsilon, delta) ** 2
    return Mean(Morris(2, seed), COPIES.reaching(math.ceil(1 / (2 * variance) - 1e-6)))


def morris_plus_plus(
    epsilon: float, delta: float = DELTA.default, *, proven: bool = False, seed: int | None = None
) -> Median:
    """Morris++: the median of Morris+. `proven` takes 8·ln(2 / delta) means of 2 / epsilon² counters."""
    return _median(morris_plus(epsilon, _QUARTER, proven=proven, seed=seed), delta, proven)


def fm_plus(
    epsilon: float, delta: float = DELTA.default, *, proven: bool = False, seed: int = SEED.default
) -> Mean:
    """FM+: the mean of Flajolet-Martin minima. `proven` takes 36 / epsilon² for a delta of 1/4."""
    return Mean(FlajoletMartin(1, seed), FlajoletMartin.for_error(epsilon, delta, proven=proven).copies)


def fm_plus_plus(
    epsilon: float, delta: float = DELTA.default, *, proven: bool = False, seed: int = SEED.default
) -> Median:
    """FM++: the median of FM+. `proven` takes 8·ln(2 / delta) means of 36 / epsilon² minima."""
    return _median(fm_plus(epsilon, _QUARTER, proven=proven, seed=seed), delta, proven)


def kmin_median(
    epsilon: float,
    delta: float = DELTA.default,
    *,
    proven: bool = False,
    seed: int = SEED.default,
    hash: str = "xxh64",
) -> Median:
    """The median of k-min sketches. `proven` takes 8·ln(2 / delta) of them, with k = 48 / epsilon²."""
    return _median(KMin.for_error(epsilon, _QUARTER, proven=proven, seed=seed, hash=hash), delta, proven)


def tidemark_median(
    epsilon: float = FACTOR_OF_THREE,
    delta: float = DELTA.default,
    *,
    proven: bool = False,
    seed: int = SEED.default,
    hash: str = "xxh64",
) -> Median:
    """The median of single tidemarks, as many as `Tidemark.for_error` takes: within a factor of 3."""
    copies = Tidemark.for_error(epsilon, delta, proven=proven, hash=hash).copies
    return Median(Tidemark(1, seed, hash=hash), copies)


def _median(sketch: StoredSketch, delta: float, proven: bool) -> Median:
    delta = DELTA.check(delta)
    if proven:
        return Median(sketch, math.ceil(8 * math.log(2 / delta)))
    copies = 1
    while _chance_that_most_fail(copies) > delta:
        copies += 2
    return Median(sketch, copies)


def _chance_that_most_fail(copies: int) -> float:
    return sum(
        math.comb(copies, failed) * _QUARTER**failed * (1 - _QUARTER) ** (copies - failed)
        for failed in range(copies // 2 + 1, copies + 1)
    )


FORMS: dict[tuple[type[Boosted], type[StoredSketch]], Callable[..., Boosted]] = {
    (Mean, Morris): morris_plus,
    (Mean, FlajoletMartin): fm_plus,
    (Median, Morris): morris_plus_plus,
    (Median, FlajoletMartin): fm_plus_plus,
    (Median, KMin): kmin_median,
    (Median, Tidemark): tidemark_median,
}
