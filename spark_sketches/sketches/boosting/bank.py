"""The independent copies under a `Mean` or `Median`, stored in the way that suits their kind.

Copies are numbered as the cells of an array with one axis for each mean or median, the outermost first.
A bank is never changed: each operation returns a new one.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from spark_sketches.encoding.envelope import Header
from spark_sketches.encoding.wire import Reader, damaged
from spark_sketches.sketches.base.copies import MOST_COPIES, Shape
from spark_sketches.sketches.base.stored import StoredSketch

if TYPE_CHECKING:
    from typing_extensions import Self

Numbers = NDArray[np.intp]
Floats = NDArray[np.float64]


class Bank(ABC):
    MOST: ClassVar[int] = MOST_COPIES
    # A sketch with the header and the parameters that all copies share, which is empty when they are.
    first: Any
    shape: Shape

    @abstractmethod
    def __init__(self, template: Any, shape: Shape) -> None: ...

    @classmethod
    def total_copies(cls, template: Any, shape: Shape) -> int:
        return math.prod(shape)

    def header(self) -> Header:
        return Header(self.first._KIND, self.first._hash_id, self.first._seed, self.first._value_class)

    def template(self) -> StoredSketch:
        """The sketch that this empty bank was made from."""
        return self.first  # type: ignore[no-any-return]

    def _with(self, **changes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin

    @abstractmethod
    def updated(self, values: Iterable[Any]) -> Self: ...

    @abstractmethod
    def merged(self, other: Self) -> Self: ...

    def spawned(self, stream: int) -> Self:
        return self._with(first=self.first.spawn(stream))

    @abstractmethod
    def statistics(self) -> Floats:
        """The number that each copy brings to a mean or median. Not asked of an exact bank."""

    def count_at(self, statistic: float) -> float:
        return statistic

    def exact_count(self) -> float | None:
        return None if self.first._relative_error() else float(self.first.estimate())

    @abstractmethod
    def relative_error(self, shrinkage: float) -> float:
        """Of a combination whose standard deviation is `shrinkage` times that of one copy."""

    @abstractmethod
    def limits(self, numbers: Numbers, z: float) -> tuple[int, int]:
        """Bounds from the mean of these copies."""

    @abstractmethod
    def write(self) -> bytes: ...

    @classmethod
    def read(cls, reader: Reader, blank: StoredSketch, shape: Shape) -> Self:
        """The bank that `write` wrote. `blank` is a sketch of the copies' kind that has only its header."""
        if math.prod(shape) > cls.MOST:
            raise damaged(f"it has over {cls.MOST} copies in all")
        bank = object.__new__(cls)
        bank.first, bank.shape = blank, shape
        bank._read_copies(reader)
        return bank

    @abstractmethod
    def _read_copies(self, reader: Reader) -> None: ...
