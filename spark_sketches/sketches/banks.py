"""The independent copies under a `Mean` or `Median`, stored in the way that suits their kind.

Copies are numbered as the cells of an array with one axis for each mean or median, the outermost first.
A bank is never changed: each operation returns a new one.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from spark_sketches.encoding.batches import batches, count_events
from spark_sketches.encoding.envelope import HashId, Header
from spark_sketches.encoding.wire import Reader, damaged, signed_varint, varint
from spark_sketches.sketches import morris, pairwise
from spark_sketches.sketches.coins import value_salt
from spark_sketches.sketches.copies import MOST_COPIES, CopiesSketch, Shape, common_shape, copy_keys, cropped
from spark_sketches.sketches.events import EventCounter
from spark_sketches.sketches.flajolet_martin import FlajoletMartin, count_at, minima_limits
from spark_sketches.sketches.intervals import scaled_gamma_limits
from spark_sketches.sketches.morris import Morris
from spark_sketches.sketches.stored import StoredSketch, ValueSketch, blank_sketch
from spark_sketches.sketches.tidemark import Tidemark

if TYPE_CHECKING:
    from typing_extensions import Self

Numbers = NDArray[np.intp]
Floats = NDArray[np.float64]


class Bank(ABC):
    """`first` has the header and the parameters that all copies share, and is empty when they are."""

    MOST: ClassVar[int] = MOST_COPIES
    first: Any
    shape: Shape

    @abstractmethod
    def __init__(self, template: Any, shape: Shape) -> None: ...

    @classmethod
    def cost(cls, template: Any, shape: Shape) -> int:
        """How many copies there are, to set against `MOST`."""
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

    @abstractmethod
    def read(self, reader: Reader) -> None:
        """Fill a bank that has only its shape, and a blank sketch as `first`."""


class _RecordBank(Bank):
    """One sketch of many copies already, which only needs more axes."""

    def __init__(self, template: CopiesSketch, shape: Shape) -> None:
        self.first, self.shape = copy.copy(template), shape
        self.first._shape = (*shape, template.copies)

    @classmethod
    def cost(cls, template: Any, shape: Shape) -> int:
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

    def read(self, reader: Reader) -> None:
        self.first._read_state(reader, self.shape)
        self.first._check_header()


class _MinimaBank(_RecordBank):
    first: FlajoletMartin

    def statistics(self) -> Floats:
        return np.asarray(self.first._minima().mean(axis=1))

    def count_at(self, statistic: float) -> float:
        return count_at(statistic)

    def relative_error(self, shrinkage: float) -> float:
        return 1 / math.sqrt(max(1, self.first.copies / shrinkage**2 - 2))

    def limits(self, numbers: Numbers, z: float) -> tuple[int, int]:
        return minima_limits(self.first._minima(numbers), z)


class _TidemarkBank(_RecordBank):
    first: Tidemark

    def statistics(self) -> Floats:
        return self.first._estimates()

    def relative_error(self, shrinkage: float) -> float:
        return self.first._relative_error(shrinkage)

    def limits(self, numbers: Numbers, z: float) -> tuple[int, int]:
        # A mean keeps the copies' bias, so it narrows nothing.
        return self.first._limits(z, numbers)


class _MorrisBank(Bank):
    first: Morris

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
        first = copy.copy(self.first)
        random = np.random.default_rng(first._fork(int(self._exponents.sum()), events, value_salt(value)))
        return self._raised_to(first, morris.raised(first.base, self._exponents, events, random), self.shape)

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
        return bytes(self.first._write_state()) + stored

    def read(self, reader: Reader) -> None:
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


class _SketchBank(Bank):
    """Whole sketches, each with a hash or with coins of its own."""

    MOST = 1 << 12

    def __init__(self, template: StoredSketch, shape: Shape) -> None:
        self.shape = shape
        self._tosses = template._hash_id == HashId.NONE
        self._seed = 0 if self._tosses else template._seed
        self._copies: list[Any] = [template.spawn(number) for number in range(math.prod(shape))]
        if not self._tosses:
            for sketch, seed in zip(self._copies, self._seeds(), strict=True):
                sketch._seed = seed

    def _seeds(self) -> list[int]:
        seeds: list[int] = copy_keys(self._seed, self.shape).view(np.int64).tolist()
        return seeds

    @property
    def first(self) -> Any:
        return self._copies[0]

    @first.setter
    def first(self, sketch: Any) -> None:
        self._copies = [sketch]

    def header(self) -> Header:
        return super().header()._replace(seed=self._seed)

    def template(self) -> StoredSketch:
        template: StoredSketch = copy.copy(self.first)
        if not self._tosses:
            template._seed = self._seed
        return template

    def updated(self, values: Iterable[Any]) -> Self:
        copies = [copy.copy(sketch) for sketch in self._copies]
        if isinstance(self.first, ValueSketch):
            for batch in batches(values):
                for sketch in copies:
                    sketch._admit_batch(batch)
        else:
            events, value = count_events(values)
            counters: list[EventCounter] = copies if events else []
            for counter in counters:
                counter._count(events, value_salt(value))
        return self._with(_copies=copies)

    def _within(self, shape: Shape) -> Iterator[Any]:
        return (self._copies[number] for number in cropped(np.arange(len(self._copies)), self.shape, shape))

    def merged(self, other: Self) -> Self:
        shape = common_shape(self.shape, other.shape)
        pairs = zip(self._within(shape), other._within(shape), strict=True)
        return self._with(_copies=[mine.merge(theirs, disjoint=True) for mine, theirs in pairs], shape=shape)

    def spawned(self, stream: int) -> Self:
        return self._with(_copies=[sketch.spawn(stream) for sketch in self._copies])

    def statistics(self) -> Floats:
        return np.array([sketch.estimate() for sketch in self._copies])

    def exact_count(self) -> float | None:
        return None if any(sketch._relative_error() for sketch in self._copies) else super().exact_count()

    def relative_error(self, shrinkage: float) -> float:
        return shrinkage * _typical_error(self._copies)

    def limits(self, numbers: Numbers, z: float) -> tuple[int, int]:
        copies = [self._copies[number] for number in numbers]
        estimates = np.array([sketch.estimate() for sketch in copies])
        if len(copies) == 1 or not estimates.any():
            return copies[0]._bounds_at(z)[1:]  # type: ignore[no-any-return]
        if self.first._hash_id == HashId.PAIRWISE:
            z = pairwise.chebyshev_deviations(z)
        errors = np.array([sketch._relative_error() for sketch in copies])
        error = float(np.linalg.norm(estimates * errors) / estimates.sum())
        return scaled_gamma_limits(float(estimates.mean()), error, z)

    def write(self) -> bytes:
        parts = []
        for sketch in self._copies:
            state = (signed_varint(sketch._seed) if self._tosses else b"") + sketch._write_state()
            parts += [varint(len(state)), state]
        return b"".join(parts)

    def read(self, reader: Reader) -> None:
        header, self._copies = super().header(), []
        self._tosses, self._seed = header.hash_id == HashId.NONE, header.seed
        if self._tosses and header.seed:
            raise damaged("copies with coins of their own share no seed")
        for seed in self._seeds():
            state = Reader(reader.take(reader.varint()))
            sketch = blank_sketch(header._replace(seed=state.signed_varint() if self._tosses else seed))
            sketch._read_state(state)
            state.finish()
            sketch._check_header()
            self._copies.append(sketch)
            if _shared_by_copies(sketch) != _shared_by_copies(self.first):
                raise damaged("its copies differ in size, or in whether they are empty")


def _typical_error(copies: list[Any]) -> float:
    return math.sqrt(sum(sketch._relative_error() ** 2 for sketch in copies) / len(copies))


def _shared_by_copies(sketch: StoredSketch) -> dict[str, Any]:
    return {**sketch._parameters(), "seed": None, "empty": sketch._is_empty()}


def bank_class(sketch: StoredSketch) -> type[Bank]:
    for sketch_class, bank in (
        (Morris, _MorrisBank),
        (FlajoletMartin, _MinimaBank),
        (Tidemark, _TidemarkBank),
    ):
        if isinstance(sketch, sketch_class):
            return bank
    return _SketchBank
