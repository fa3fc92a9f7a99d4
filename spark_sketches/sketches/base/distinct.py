"""Sketches of sets, which can be compared with each other."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from spark_sketches.encoding.xxh64 import Hashes
from spark_sketches.sketches.base.intervals import normal_quantile, sampling_limits
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.sketches.base.protocol import Bounds
from spark_sketches.sketches.base.stored import ValueSketch, enclosing

if TYPE_CHECKING:
    from typing_extensions import Self

HASH_SPACE = 1 << 64
# A set's own size caps a part of it. Taken this far out, the cap costs the part's bounds almost no coverage.
_CAP_DEVIATIONS = 1.5


class SetSketch(ValueSketch):
    @property
    def seed(self) -> int:
        return self._seed

    def intersection(self, other: Self, confidence: float = CONFIDENCE.default) -> Bounds:
        """How many values are in both sets."""
        self._check_comparable(other)
        return self._part(other, normal_quantile(confidence), shared=True)

    def difference(self, other: Self, confidence: float = CONFIDENCE.default) -> Bounds:
        """How many values are in this set and not in the other."""
        self._check_comparable(other)
        return self._part(other, normal_quantile(confidence), shared=False)

    def jaccard(self, other: Self) -> float:
        """The share of the union that is in both sets. Two empty sets are alike, and give 1."""
        self._check_comparable(other)
        shared, union = self._shared_and_union(other)
        return shared / union if union else 1.0

    def _check_comparable(self, other: Self) -> None:
        self._check_compatible(other, "compare")

    @abstractmethod
    def _part(self, other: Self, z: float, *, shared: bool) -> Bounds:
        """The part of this set that the other shares, or does not."""

    @abstractmethod
    def _shared_and_union(self, other: Self) -> tuple[float, float]:
        """Two numbers in the proportion of the intersection to the union."""

    def _size_cap(self, z: float) -> int:
        return self._limits(z + _CAP_DEVIATIONS)[1] if self._relative_error() else round(self.estimate())


def exactly(count: int) -> Bounds:
    return Bounds(float(count), count, count)


def count_shared(mine: Hashes, theirs: Hashes) -> int:
    """How many numbers two sorted arrays without repeats have in common."""
    if not len(theirs):
        return 0
    return int(np.count_nonzero(theirs.take(theirs.searchsorted(mine), mode="clip") == mine))


def sorted_distinct(*parts: Hashes) -> Hashes:
    """Like `np.unique`, which is many times slower on random 64-bit numbers from NumPy 2.3 on."""
    numbers = np.concatenate(parts)
    numbers.sort()
    first = np.ones(len(numbers), bool)
    first[1:] = numbers[1:] != numbers[:-1]
    return numbers[first]


def bit_lengths(numbers: Hashes) -> NDArray[np.int32]:
    # Clearing the bit after the leading one keeps the conversion to a double from rounding up past it.
    return np.frexp((numbers & ~(numbers >> np.uint64(1))).astype(np.float64))[1]


class SampleSketch(SetSketch):
    """Keeps every hash below a threshold. Cut at the lower of two thresholds, both sets are sampled alike."""

    @abstractmethod
    def _overlap_below(self, other: Self, threshold: int) -> tuple[int, int, int]:
        """How many hashes below a threshold this set has, the other has, and both have."""

    @abstractmethod
    def _threshold(self) -> int:
        """Every hash of the set below this is kept."""

    def _sampled(self, other: Self) -> tuple[int, int, int, float]:
        """At the common threshold: the size of each sample, how much they share, and the sampling rate."""
        threshold = min(self._threshold(), other._threshold())
        return *self._overlap_below(other, threshold), threshold / HASH_SPACE

    def _shared_and_union(self, other: Self) -> tuple[float, float]:
        mine, theirs, common, _ = self._sampled(other)
        return common, mine + theirs - common

    def _part(self, other: Self, z: float, *, shared: bool) -> Bounds:
        if shared and other._threshold() > self._threshold():
            return SampleSketch._part(other, self, z, shared=True)
        mine, _, common, rate = self._sampled(other)
        kept = common if shared else mine - common
        if rate == 1:
            return exactly(kept)
        if self._threshold() == HASH_SPACE:
            return _part_of_known(round(self.estimate()), mine, common, rate, z, shared=shared)
        lower, upper = sampling_limits(kept, rate, z)
        cap = min(self._size_cap(z), other._size_cap(z)) if shared else self._size_cap(z)
        return enclosing(float(min(kept / rate, cap)), min(lower, cap), min(upper, cap))


def _part_of_known(size: int, sampled: int, common: int, rate: float, z: float, *, shared: bool) -> Bounds:
    """A set of known size splits as its sample does: Wilson's interval, for drawing without replacement."""
    if not sampled:
        return Bounds(0.0 if shared else float(size), 0, size)
    kept = common if shared else sampled - common
    pull = z * z * (size - sampled) / max(1, size - 1)

    def limit(side: int) -> float:
        count = min(max(kept + side * (1 - rate) / 2, 0), sampled)
        spread = math.sqrt(pull * (count * (sampled - count) / sampled + pull / 4))
        return size * (count + pull / 2 + side * spread) / (sampled + pull)

    lower, upper = max(kept, math.floor(limit(-1))), min(size - (sampled - kept), math.ceil(limit(1)))
    return enclosing(size * kept / sampled, lower, upper)
