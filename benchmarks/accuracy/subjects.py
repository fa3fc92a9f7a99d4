"""Each sketch under study, with the relative standard error that theory gives it at a true count."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

from spark_sketches import (
    CVM,
    PCSA,
    FlajoletMartin,
    HyperLogLog,
    KMin,
    LossyCounter,
    LossyStore,
    Mean,
    Median,
    Morris,
    Tidemark,
)
from spark_sketches.sketches.hyperloglog.estimators import relative_error as cramer_rao_bound
from spark_sketches.sketches.pcsa.estimators import relative_error as pcsa_cramer_rao_bound

Theory = Callable[[int], float]


class Subject(NamedTuple):
    name: str
    make: Callable[[int], Any]
    theory: Theory | None
    counts_events: bool = False
    tosses_coins: bool = False


def _event_counter(name: str, make: Callable[[int], Any], theory: Theory) -> Subject:
    return Subject(name, make, theory, counts_events=True, tosses_coins=True)


def _hyperloglog(count: int) -> float:
    return cramer_rao_bound(count, 12) if count > 512 else 0.0


def _pcsa(count: int) -> float:
    return pcsa_cramer_rao_bound(count, 12) if count > 512 else 0.0


def _kmin(k: int) -> Theory:
    return lambda count: math.sqrt((count - k + 1) / count / (k - 2)) if count >= k else 0.0


def _cvm(count: int, capacity: int = 4096) -> float:
    """Halving at level L adds count·2^L to the variance, and happens if the sample there is full."""
    if count < capacity:
        return 0.0
    variance = float(count)
    for level in range(1, 64):
        mean = count / 2**level
        chance_full = NormalDist(mean, math.sqrt(mean * (1 - 0.5**level))).cdf(2 * mean - capacity)
        variance += count * 2**level * chance_full
    return math.sqrt(variance) / count


def _morris(base: float, shrinkage: float = 1) -> Theory:
    return lambda count: shrinkage * math.sqrt((base - 1) / 2 * (1 - 1 / count))


def _lossy(count: int) -> float:
    return math.sqrt((1 - _RATE) / (_RATE * count))


def _minima(copies: float, exact_up_to: int) -> Theory:
    return lambda count: (copies - 2) ** -0.5 if count > exact_up_to else 0.0


_RATE = 0.002
# The standard deviations of the medians of 3 and of 9 standard normals.
_OF_3, _OF_9 = 0.6698, 0.4076

MAIN = [
    Subject("HyperLogLog", lambda seed: HyperLogLog(seed=seed), _hyperloglog),
    Subject("PCSA", lambda seed: PCSA(seed=seed), _pcsa),
    Subject("k-min", lambda seed: KMin(seed=seed), _kmin(4096)),
    Subject("CVM", lambda seed: CVM(seed=seed), _cvm),
    _event_counter("Morris", lambda seed: Morris(seed=seed), _morris(1.0002)),
]
# Small, as these take time in proportion to their copies. Small sizes are also the hard case for bounds.
OTHERS = [
    Subject(
        "CVM, random coins",
        lambda seed: CVM(512, seed, coins="random"),
        lambda n: _cvm(n, 512),
        tosses_coins=True,
    ),
    Subject("lossy store", lambda seed: LossyStore(_RATE, seed), _lossy),
    Subject(
        "lossy store, random coins",
        lambda seed: LossyStore(_RATE, seed, coins="random"),
        _lossy,
        tosses_coins=True,
    ),
    _event_counter("lossy counter", lambda seed: LossyCounter(_RATE, seed), _lossy),
    _event_counter("Morris, base 2", lambda seed: Morris(2, seed), _morris(2)),
    _event_counter("Morris+", lambda seed: Mean(Morris(2, seed), 200), _morris(2, 200**-0.5)),
    _event_counter(
        "Morris++", lambda seed: Median(Mean(Morris(2, seed), 50), 9), _morris(2, _OF_9 / 50**0.5)
    ),
    Subject("Flajolet-Martin", lambda seed: FlajoletMartin(48, seed), _minima(48, 48)),
    Subject("FM+", lambda seed: Mean(FlajoletMartin(1, seed), 32), _minima(32, 32)),
    Subject("FM++", lambda seed: Median(Mean(FlajoletMartin(1, seed), 16), 3), _minima(16 / _OF_3**2, 48)),
    Subject("k-min, pairwise", lambda seed: KMin(1024, seed, hash="pairwise"), _kmin(1024)),
    Subject("median of k-min", lambda seed: Median(KMin(256, seed), 3), lambda n: _OF_3 * _kmin(256)(n)),
    Subject("tidemark", lambda seed: Tidemark(31, seed), None),
    Subject("tidemark, pairwise", lambda seed: Tidemark(1, seed, hash="pairwise"), None),
    Subject("median of tidemarks", lambda seed: Median(Tidemark(1, seed), 9), None),
]
