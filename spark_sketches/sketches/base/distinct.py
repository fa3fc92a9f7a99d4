"""Sketches of sets, which can be compared with each other."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from spark_sketches.encoding.xxh64 import Hashes
from spark_sketches.sketches.base.intervals import normal_quantile, share_limits
from spark_sketches.sketches.base.overlap import Comparison, Side
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.sketches.base.protocol import Bounds
from spark_sketches.sketches.base.stored import ValueSketch

if TYPE_CHECKING:
    from typing_extensions import Self

HASH_SPACE = 1 << 64


class SetSketch(ValueSketch):
    @property
    def seed(self) -> int:
        return self._seed

    def intersection(self, other: Self, confidence: float = CONFIDENCE.default) -> Bounds:
        """How many values are in both sets."""
        self._check_comparable(other)
        return self._compare(other, normal_quantile(confidence)).intersection()

    def difference(self, other: Self, confidence: float = CONFIDENCE.default) -> Bounds:
        """How many values are in this set and not in the other."""
        self._check_comparable(other)
        return self._compare(other, normal_quantile(confidence)).difference()

    def jaccard(self, other: Self) -> float:
        """The share of the union that is in both sets. Two empty sets are alike, and give 1."""
        self._check_comparable(other)
        return self._compare(other, 1.0).jaccard()

    def _check_comparable(self, other: Self) -> None:
        self._check_compatible(other, "compare")

    @abstractmethod
    def _compare(self, other: Self, z: float) -> Comparison:
        """What the two sketches say of their sets, with limits at `z` standard normal deviations."""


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

    def _share_deviations(self, z: float) -> float:
        return z

    def _compare(self, other: Self, z: float) -> Comparison:
        my_threshold, their_threshold = self._threshold(), other._threshold()
        mine, theirs, common = self._overlap_below(other, min(my_threshold, their_threshold))
        my_size, their_size = self._bounds_at(z), other._bounds_at(z)
        # A set splits as its sample does. The one that is sampled at the higher rate knows its size better.
        is_finer = (my_threshold, theirs) > (their_threshold, mine)
        size, sampled = (my_size, mine) if is_finer else (their_size, theirs)
        z = self._share_deviations(z)
        return Comparison(
            Side(my_size, mine - common),
            Side(their_size, theirs - common),
            size.estimate * common / max(1, sampled),
            share_limits(size, common, sampled, z),
            share_limits(my_size, mine - common, mine, z),
        )
