"""How two HyperLogLog sets overlap, from the likelihood of their registers (Ertl, 2017).

Unlike inclusion-exclusion, a likelihood stays flat, and the bounds wide, where a large set drowns a small one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spark_sketches.sketches.base.intervals import sampling_limits
from spark_sketches.sketches.base.overlap import Limits
from spark_sketches.sketches.hyperloglog.estimators import RANK_CHANCES, Registers

_Floats = NDArray[np.float64]
_Likelihood = Callable[[_Floats], _Floats]

_GRID = np.linspace(0, 1, 65)
# Up to this share of the other set, taking the overlap away gives the tighter limits on a difference.
_SMALL_OVERLAP = 0.25


class Operand(NamedTuple):
    registers: Registers
    size: float
    relative_error: float


def compare(mine: Operand, theirs: Operand, z: float) -> tuple[float, Limits, Limits]:
    """The overlap, its limits, and those of the difference. None is yet capped by the sets' sizes."""
    overlap = _Overlap(mine, theirs, z)
    smaller = min(mine, theirs, key=lambda side: side.size)
    below, above = overlap.reaches(overlap.size * smaller.relative_error)
    shared_limits = math.floor(overlap.size - below), math.ceil(overlap.size + above)
    if overlap.size > _SMALL_OVERLAP * theirs.size:
        count, rate = _outside(mine.registers, theirs.registers)
        return overlap.size, shared_limits, sampling_limits(count * rate, rate, z)
    rest = mine.size - overlap.size
    above, below = overlap.reaches(rest * mine.relative_error)
    return overlap.size, shared_limits, (math.floor(rest - below), math.ceil(rest + above))


def _outside(mine: Registers, theirs: Registers) -> tuple[float, float]:
    """How many values of one set are not in another, and the rate of the sample that would say as much.

    Only such values can raise a register above the other set's, so their likelihood has no other unknown.
    """
    exposure = float(RANK_CHANCES[np.maximum(mine, theirs)].mean())
    raises = np.bincount(mine[mine > theirs])
    ranks = np.flatnonzero(raises)
    if not len(ranks):
        return 0.0, exposure
    raises, chances = raises[ranks], RANK_CHANCES[ranks] / len(mine)
    # Newton's method, from a start that is certain to be below the root.
    count = step = float(raises.sum() / (exposure + raises @ chances / 2))
    while step > count * 1e-9:
        slopes = chances / np.expm1(np.minimum(count * chances, 300))
        information = float(raises @ (slopes * (slopes + chances)))
        step = (float(raises @ slopes) - exposure) / information
        count += step
    return count, min(1.0, count * information)


class _Overlap:
    """The likeliest overlap, with each set's size held at its own estimate."""

    def __init__(self, mine: Operand, theirs: Operand, z: float) -> None:
        self._sizes, self._z = (mine.size, theirs.size), z
        likelihood = _overlap_likelihood(mine, theirs)
        self.size, peak = _climb(likelihood, min(self._sizes))
        self._ends = 0.0, min(self._sizes)
        self._limits = [_descend(likelihood, self.size, end, peak - z * z / 2) for end in self._ends]

    def reaches(self, size_error: float) -> list[float]:
        """How far below and above the truth may lie, given a standard error that the sizes add."""
        (a, b), z = self._sizes, self._z
        # The likelihood takes the overlap for a Poisson number; it is a fixed one.
        unshared = (a - self.size) * (b - self.size)
        poisson_variance = self.size * unshared / (a * b - self.size**2) if unshared > 0 else 0.0
        reaches = []
        for end, limit in zip(self._ends, self._limits, strict=True):
            reach = abs(limit - self.size)
            if limit == end:
                # Cut short by the edge, a reach is no standard deviation, and does not add like one.
                reaches.append(reach + z * size_error)
            else:
                # Where the two variances all but cancel, an eighth of the reach is kept, so that bounds stay open.
                squared = max(reach**2 - z * z * poisson_variance, reach**2 / 64)
                reaches.append(math.sqrt(squared + (z * size_error) ** 2))
        return reaches


def _overlap_likelihood(mine: Operand, theirs: Operand) -> _Likelihood:
    size = len(mine.registers)
    a, b = mine.registers, theirs.registers
    # Terms that the sizes alone decide are the same at every overlap, and are left out.
    mine_won, theirs_won, tied = (
        np.bincount(ranks, minlength=len(RANK_CHANCES))[1:] for ranks in (a[a > b], b[b > a], a[a == b])
    )
    seen = np.flatnonzero(mine_won + theirs_won + tied)
    chances = RANK_CHANCES[1:][seen] / size
    # Each value, wherever it lies, had the chance to raise its register above what the register is.
    saved_exposure = float(RANK_CHANCES[np.maximum(a, b)].sum()) / size

    def log(chance: _Floats) -> _Floats:
        return np.log(np.maximum(chance, 1e-300))

    def likelihood(overlaps: _Floats) -> _Floats:
        only_mine, only_theirs, both = (
            -np.expm1(-np.outer(np.maximum(count, 0), chances))
            for count in (mine.size - overlaps, theirs.size - overlaps, overlaps)
        )
        terms: _Floats = (
            log(only_mine) @ mine_won[seen]
            + log(only_theirs) @ theirs_won[seen]
            + log(both + (1 - both) * only_mine * only_theirs) @ tied[seen]
        )
        return terms + overlaps * saved_exposure

    return likelihood


def _climb(likelihood: _Likelihood, highest: float) -> tuple[float, float]:
    low, high = 0.0, highest
    while True:
        grid = low + (high - low) * _GRID
        heights = likelihood(grid)
        best = int(heights.argmax())
        if high - low <= max(1.0, highest * 1e-6):
            return min(float(grid[best]), highest), float(heights[best])
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]


def _descend(likelihood: _Likelihood, start: float, end: float, height: float) -> float:
    """Where, from the peak at `start` towards `end`, the likelihood falls below `height`."""
    for _ in range(4):
        grid = start + (end - start) * _GRID
        fallen = np.flatnonzero(likelihood(grid[1:]) < height)
        if not len(fallen):
            break
        start, end = float(grid[fallen[0]]), float(grid[fallen[0] + 1])
    return end
