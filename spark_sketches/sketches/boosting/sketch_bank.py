"""Copies of any other kind, as whole sketches, each with a hash or with coins of its own."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_sketches.encoding.batches import batches, count_events
from spark_sketches.encoding.envelope import HashId, Header
from spark_sketches.encoding.wire import Reader, damaged, signed_varint, varint
from spark_sketches.sketches.base import pairwise
from spark_sketches.sketches.base.coins import value_salt
from spark_sketches.sketches.base.copies import Shape, common_shape, copy_keys, cropped
from spark_sketches.sketches.base.intervals import scaled_gamma_limits
from spark_sketches.sketches.base.stored import StoredSketch, blank_sketch
from spark_sketches.sketches.boosting.bank import Bank, Floats, Numbers

if TYPE_CHECKING:
    from typing_extensions import Self


class SketchBank(Bank):
    MOST = 1 << 12

    def __init__(self, template: StoredSketch, shape: Shape) -> None:
        self.shape = shape
        self._tosses_coins = template._hash_id == HashId.NONE
        self._seed = 0 if self._tosses_coins else template._seed
        self._copies: list[Any] = [template.spawn(number) for number in range(math.prod(shape))]
        if not self._tosses_coins:
            for sketch, seed in zip(self._copies, self._seeds(), strict=True):
                sketch._seed = seed
        self.first = self._copies[0]

    def _seeds(self) -> list[int]:
        seeds: list[int] = copy_keys(self._seed, self.shape).view(np.int64).tolist()
        return seeds

    def _holding(self, copies: list[Any], shape: Shape) -> Self:
        return self._with(_copies=copies, first=copies[0], shape=shape)

    def header(self) -> Header:
        return super().header()._replace(seed=self._seed)

    def template(self) -> StoredSketch:
        template: StoredSketch = copy.copy(self.first)
        if not self._tosses_coins:
            template._seed = self._seed
        return template

    def updated(self, values: Iterable[Any]) -> Self:
        copies = [copy.copy(sketch) for sketch in self._copies]
        if self.first._counts_events:
            events, value = count_events(values)
            salt = value_salt(value)
            for counter in copies:
                counter._add_events(events, salt)
        else:
            for batch in batches(values):
                for sketch in copies:
                    sketch._admit_batch(batch)
        return self._holding(copies, self.shape)

    def _within(self, shape: Shape) -> Iterator[Any]:
        return (self._copies[number] for number in cropped(np.arange(len(self._copies)), self.shape, shape))

    def merged(self, other: Self) -> Self:
        shape = common_shape(self.shape, other.shape)
        pairs = zip(self._within(shape), other._within(shape), strict=True)
        # The mean or median has already asked for that promise, where it is needed.
        return self._holding([mine.merge(theirs, disjoint=True) for mine, theirs in pairs], shape)

    def spawned(self, stream: int) -> Self:
        return self._holding([sketch.spawn(stream) for sketch in self._copies], self.shape)

    def statistics(self) -> Floats:
        return np.array([sketch.estimate() for sketch in self._copies])

    def exact_count(self) -> float | None:
        return None if any(sketch._relative_error() for sketch in self._copies) else super().exact_count()

    def relative_error(self, shrinkage: float) -> float:
        variances = [sketch._relative_error() ** 2 for sketch in self._copies]
        return shrinkage * math.sqrt(sum(variances) / len(variances))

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
            state = (signed_varint(sketch._seed) if self._tosses_coins else b"") + sketch._write_state()
            parts += [varint(len(state)), state]
        return b"".join(parts)

    def _read_copies(self, reader: Reader) -> None:
        header, self._copies = super().header(), []
        self._tosses_coins, self._seed = header.hash_id == HashId.NONE, header.seed
        if self._tosses_coins and header.seed:
            raise damaged("copies with coins of their own share no seed")
        for seed in self._seeds():
            state = Reader(reader.take(reader.varint()))
            sketch = blank_sketch(header._replace(seed=state.signed_varint() if self._tosses_coins else seed))
            sketch._read_state(state)
            state.finish()
            sketch._check_header()
            self._copies.append(sketch)
            if _shared_by_copies(sketch) != _shared_by_copies(self._copies[0]):
                raise damaged("its copies differ in size, or in whether they are empty")
        self.first = self._copies[0]


def _shared_by_copies(sketch: StoredSketch) -> dict[str, Any]:
    return {**sketch._parameters(), "seed": None, "empty": sketch._is_empty()}
