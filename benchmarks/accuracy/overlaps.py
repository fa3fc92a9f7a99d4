"""Intersections and differences of two sets, from nearly equal ones to one that drowns the other."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.keys import KINDS, keys
from benchmarks.accuracy.subjects import Subject


class Pair(NamedTuple):
    a: int
    b: int
    shared: int

    @property
    def truths(self) -> tuple[int, int]:
        """The sizes of the intersection, and of a less b."""
        return self.shared, self.a - self.shared


PAIRS = (
    Pair(300, 300, 100),
    Pair(1000, 1000, 500),
    Pair(20_000, 20_000, 0),
    Pair(20_000, 20_000, 200),
    Pair(20_000, 20_000, 2000),
    Pair(20_000, 20_000, 5000),
    Pair(20_000, 20_000, 10_000),
    Pair(20_000, 20_000, 19_900),
    Pair(5000, 50_000, 5000),
    Pair(100, 100_000, 50),
    Pair(2000, 100_000, 1000),
    Pair(100_000, 2000, 1000),
    Pair(10_000, 10**7, 5000),
    Pair(10**6, 10**6, 500_000),
)


def measure(subject: Subject, pair: Pair) -> Any:
    """By run: the bounds of the intersection, and those of a less b."""
    union = pair.a + pair.b - pair.shared
    columns = [keys(kind) for kind in KINDS if len(keys(kind)) >= union] or [np.arange(union)]
    results = []
    for seed in range(1000 if max(pair) <= 100_000 else 100):
        a, b, column = subject.make(seed), subject.make(seed), columns[seed % len(columns)]
        a.update(column[: pair.a])
        b.update(column[pair.a - pair.shared : union])
        results.append([a.intersection(b), a.difference(b)])
    return np.array(results)
