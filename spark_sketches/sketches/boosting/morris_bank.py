"""Copies of a Morris counter, as one array of exponents with one set of coins."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_sketches.encoding.batches import count_events
from spark_sketches.encoding.wire import Reader, damaged
from spark_sketches.sketches import morris
from spark_sketches.sketches.base.coins import value_salt
from spark_sketches.sketches.base.copies import Shape, common_shape, cropped
from spark_sketches.sketches.base.intervals import scaled_gamma_limits
from spark_sketches.sketches.boosting.bank import Bank, Floats, Numbers
from spark_sketches.sketches.morris import Morris

if TYPE_CHECKING:
    from typing_extensions import Self


class MorrisBank(Bank):
    first: Morris  # at the highest of the exponents

    def __init__(self, template: Morris, shape: Shape) -> None:
        self.first, self.shape = copy.copy(template), shape
        self._exponents: morris.Exponents = np.zeros(math.prod(shape), np.int64)

    def _raised_to(self, first: Morris, exponents: morris.Exponents, shape: Shape) -> Self:
        first._set_exponent(int(exponents.max()))
        return self._with(first=first, _exponents=exponents, shape=shape)

    def updated(self, values: Iterable[Any]) -> Self:
        events, value = count_events(values)
        if not events:
            return self
        first, salt = copy.copy(self.first), value_salt(value)
        random = np.random.default_rng(first._fork(int(self._exponents.sum()), events, salt))
        exponents = morris.raised(first.base, self._exponents, events, random)
        if np.array_equal(exponents, self._exponents):
            first._count_on_from(self.first._seed, events, salt)
        return self._raised_to(first, exponents, self.shape)

    def merged(self, other: Self) -> Self:
        first, shape = copy.copy(self.first), common_shape(self.shape, other.shape)
        mine, theirs = (cropped(bank._exponents, bank.shape, shape) for bank in (self, other))
        if first._is_empty():
            return self._raised_to(first, mine, shape)
        random = np.random.default_rng(first._fork_for_merge(other.first, int(mine.sum()), int(theirs.sum())))
        return self._raised_to(first, morris.merged(first.base, mine, theirs, random), shape)

    def statistics(self) -> Floats:
        return self._estimates(self._exponents)

    def _estimates(self, exponents: morris.Exponents) -> Floats:
        return (self.first.base**exponents - 1) / (self.first.base - 1)

    def relative_error(self, shrinkage: float) -> float:
        return shrinkage * morris.relative_error(self.first.base, float(self.statistics().mean()))

    def limits(self, numbers: Numbers, z: float) -> tuple[int, int]:
        base, exponents = self.first.base, self._exponents[numbers]
        if len(exponents) == 1:
            return morris.limits(base, int(exponents[0]), z)
        mean = float(self._estimates(exponents).mean())
        return scaled_gamma_limits(mean, morris.relative_error(base, mean) / math.sqrt(len(exponents)), z)

    def write(self) -> bytes:
        width = _width_of(self.first._exponent)
        stored = self._exponents.astype(f"<u{width}").tobytes()
        return self.first._write_state() + stored

    def _read_copies(self, reader: Reader) -> None:
        self.first._read_state(reader)
        self.first._check_header()
        highest = self.first._exponent
        width = _width_of(highest)
        stored = reader.take(width * math.prod(self.shape))
        self._exponents = np.frombuffer(stored, f"<u{width}").astype(np.int64)
        # The first event raises every counter.
        if self._exponents.max() != highest or (highest and not self._exponents.min()):
            raise damaged("its counters are impossible")


def _width_of(highest: int) -> int:
    return 1 if highest < 1 << 8 else 2 if highest < 1 << 16 else 4
