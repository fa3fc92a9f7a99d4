"""Copies of Flajolet-Martin and of the tidemark, which keep a record for each copy in one array."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_sketches.encoding.wire import Reader
from spark_sketches.sketches.base.copies import CopiesSketch, Shape, common_shape
from spark_sketches.sketches.base.stored import StoredSketch
from spark_sketches.sketches.boosting.bank import Bank, Floats, Numbers
from spark_sketches.sketches.flajolet_martin import FlajoletMartin, count_at, minima_limits
from spark_sketches.sketches.tidemark import Tidemark

if TYPE_CHECKING:
    from typing_extensions import Self


class _RecordBank(Bank):
    """One sketch of many copies already, which only needs more axes."""

    def __init__(self, template: CopiesSketch, shape: Shape) -> None:
        self.first, self.shape = copy.copy(template), shape
        self.first._shape = (*shape, template.copies)

    @classmethod
    def total_copies(cls, template: Any, shape: Shape) -> int:
        return math.prod((*shape, template.copies))

    def template(self) -> StoredSketch:
        template: CopiesSketch = copy.copy(self.first)
        template._shape = template._shape[-1:]
        return template

    def updated(self, values: Iterable[Any]) -> Self:
        first = copy.copy(self.first)
        first.update(values)
        return self._with(first=first)

    def merged(self, other: Self) -> Self:
        return self._with(first=self.first.merge(other.first), shape=common_shape(self.shape, other.shape))

    def write(self) -> bytes:
        return bytes(self.first._write_state())

    def _read_copies(self, reader: Reader) -> None:
        self.first._read_state(reader, self.shape)
        self.first._check_header()


class MinimaBank(_RecordBank):
    first: FlajoletMartin

    def statistics(self) -> Floats:
        return np.asarray(self.first._minima().mean(axis=1))

    def count_at(self, statistic: float) -> float:
        return count_at(statistic)

    def relative_error(self, shrinkage: float) -> float:
        return 1 / math.sqrt(max(1, self.first.copies / shrinkage**2 - 2))

    def limits(self, numbers: Numbers, z: float) -> tuple[int, int]:
        return minima_limits(self.first._minima(numbers), z)


class TidemarkBank(_RecordBank):
    first: Tidemark

    def statistics(self) -> Floats:
        return self.first._estimates()

    def relative_error(self, shrinkage: float) -> float:
        return self.first._relative_error(shrinkage)

    def limits(self, numbers: Numbers, z: float) -> tuple[int, int]:
        # A mean keeps the copies' bias, so it narrows nothing.
        return self.first._limits(z, numbers)
