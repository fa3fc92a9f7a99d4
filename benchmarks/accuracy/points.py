"""From raw runs to bias, error and coverage, and whether they meet their targets."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.counts import COUNTS
from benchmarks.accuracy.keys import KINDS
from benchmarks.accuracy.pieces import load
from benchmarks.accuracy.subjects import Subject

# Of the study's own sampling noise, so many standard deviations are allowed beyond a target.
ALLOWANCE = 3
LEAST_COVERAGE, MOST_COVERAGE = 0.935, 0.975
# Bounds are whole numbers, which costs extra coverage while the standard error is only a few counts.
_DISCRETE = 10


class Point(NamedTuple):
    count: int
    runs: int
    bias: float
    error: float  # root mean square, relative to the count
    error_noise: float
    theory: float
    coverage: float

    @property
    def is_discrete(self) -> bool:
        return self.theory * self.count < _DISCRETE

    def misses(self, allowance: float = ALLOWANCE) -> Iterator[str]:
        if not self.theory:
            if self.error:
                yield f"error {self.error:.2g} where it should be exact"
            return
        if abs(self.bias) / self.theory > 0.1 + allowance / math.sqrt(self.runs):
            yield f"bias {self.bias / self.theory:+.2f} standard errors"
        # A Morris counter's first errors are so rare that the runs may hold none to judge the noise by.
        noise = max(self.error_noise / self.theory, 0.5 / (self.theory * self.count * math.sqrt(self.runs)))
        if abs(self.error / self.theory - 1) > 0.1 + allowance * noise:
            yield f"error {self.error / self.theory:.2f} times theory"
        too_high = self.coverage > MOST_COVERAGE + allowance * share_noise(MOST_COVERAGE, self.runs)
        if covers_too_little(self.coverage, self.runs, allowance) or (too_high and not self.is_discrete):
            yield f"coverage {self.coverage:.1%}"


def share_noise(share: float, runs: int) -> float:
    return math.sqrt(share * (1 - share) / runs)


def covers_too_little(coverage: float, runs: int, allowance: float = ALLOWANCE) -> bool:
    return coverage < LEAST_COVERAGE - allowance * share_noise(LEAST_COVERAGE, runs)


def point(bounds: Any, truth: int, theory: float = 0.0) -> Point:
    """From a row of estimate, lower and upper for each run."""
    estimates, lowers, uppers = bounds.T
    errors = (estimates - truth) / max(1, truth)
    error = math.sqrt(np.mean(errors**2))
    noise = float(np.std(errors**2)) / (2 * error * math.sqrt(len(errors))) if error else 0.0
    coverage = float(np.mean((lowers <= truth) & (truth <= uppers)))
    return Point(truth, len(errors), float(errors.mean()), error, noise, theory, coverage)


def points(subject: Subject, mode: str, kinds: tuple[str, ...] = KINDS) -> list[Point]:
    results = np.concatenate([load("counts", subject.name, kind, mode) for kind in kinds])
    found = []
    for at, count in enumerate(COUNTS):
        bounds = results[~np.isnan(results[:, at, 0]), at]
        if len(bounds):
            found.append(point(bounds, count, subject.theory(count) if subject.theory else math.nan))
    return found
