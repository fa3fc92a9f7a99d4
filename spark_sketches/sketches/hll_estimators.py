"""From HyperLogLog registers to counts, after Ertl, "New cardinality estimation algorithms for HyperLogLog
sketches" (2017)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Registers = NDArray[np.uint8]
_Floats = NDArray[np.float64]

_ALPHA = 0.7213475204444817  # 1 / (2 ln 2)
_RANKS = 62
_RANK_CHANCES = 0.5 ** np.arange(_RANKS)
_GRID = np.linspace(0, 1, 65)


def estimate(registers: Registers, precision: int) -> float:
    """Ertl's improved estimator. The kernel repeats each operation in this order, to get the same double."""
    size = len(registers)
    counts: list[int] = np.bincount(registers, minlength=66 - precision).tolist()
    total = size * _tau(1 - counts[-1] / size)
    for count in reversed(counts[1:-1]):
        total = (total + count) / 2
    unset = counts[0] / size
    total += size * _sigma(unset)
    # Inverting a mean overshoots: by 0.5 / M while most registers are unset, by 1.079 / M once none is.
    return _ALPHA * size * size / total / (1 + (1.079 - 0.579 * unset) / size)


def _sigma(share: float) -> float:
    total, weight, previous = share, 1.0, -1.0
    while total != previous:
        previous = total
        share *= share
        total += share * weight
        weight *= 2
    return total


def _tau(share: float) -> float:
    if share == 1:
        return 0.0
    total, weight, previous = 1 - share, 1.0, -1.0
    while total != previous:
        previous = total
        share = math.sqrt(share)
        weight /= 2
        total -= (1 - share) * (1 - share) * weight
    return total / 3


def relative_error(count: float, precision: int) -> float:
    """From 0.71 / sqrt(M) for counts far below M, to 1.04 / sqrt(M) far above it.

    The Fisher information is that of a Poisson number of values; the variance of that number is taken off.
    """
    size = 1 << precision
    load = count / size
    exposures = np.minimum(load * _RANK_CHANCES, 300)
    at_most = np.exp(-exposures)
    chances = np.concatenate([at_most[:1], -at_most[1:] * np.expm1(-exposures[1:])])
    slopes = np.diff(exposures * at_most, prepend=0)
    information = float(np.sum(slopes * slopes / chances))
    # Small M adds variance of the order 1 / M², mostly where no register is unset.
    return math.sqrt(max(1 / information - 1 / load, 0.5) / (size - 2 * (1 - math.exp(-load))))


class Side(NamedTuple):
    registers: Registers
    size: float
    relative_error: float


def joint_part(mine: Side, theirs: Side, z: float, *, shared: bool) -> tuple[float, float, float]:
    """Estimate and bounds for the part of one set that another shares, or does not.

    The joint likelihood is maximized over the overlap, with each set's size held at its own estimate. Unlike
    inclusion-exclusion, it stays flat, and the bounds wide, where a large set drowns a small one.
    """
    smaller = min(mine, theirs, key=lambda side: side.size)
    likelihood = _overlap_likelihood(mine, theirs)
    overlap, peak = _climb(likelihood, smaller.size)
    reaches = [
        abs(_descend(likelihood, overlap, end, peak - z * z / 2) - overlap) for end in (0.0, smaller.size)
    ]
    # The likelihood takes the overlap for a Poisson number; it is a fixed one.
    outside = (mine.size - overlap) * (theirs.size - overlap)
    poisson_variance = (
        overlap * outside / (mine.size * theirs.size - overlap * overlap) if outside > 0 else 0.0
    )
    part = overlap if shared else mine.size - overlap
    size_variance = (part * (smaller if shared else mine).relative_error) ** 2
    below, above = (
        math.sqrt(max(reach * reach - z * z * poisson_variance, reach * reach / 64) + z * z * size_variance)
        if overlap and reach < end
        else math.sqrt(reach * reach + z * z * size_variance)
        for reach, end in zip(reaches, (overlap, smaller.size - overlap), strict=True)
    )
    if not shared:
        below, above = above, below
    return part, part - below, part + above


def _overlap_likelihood(mine: Side, theirs: Side) -> Callable[[_Floats], _Floats]:
    size = len(mine.registers)
    a, b = mine.registers, theirs.registers
    # Terms that the sizes alone decide are the same at every overlap, and are left out.
    mine_won, theirs_won, tied = (
        np.bincount(ranks, minlength=_RANKS)[1:] for ranks in (a[a > b], b[b > a], a[a == b])
    )
    seen = np.flatnonzero(mine_won + theirs_won + tied)
    chances = _RANK_CHANCES[1:][seen] / size
    # Each value, wherever it lies, had the chance to raise its register above what the register is.
    saved_exposure = float(_RANK_CHANCES[np.maximum(a, b)].sum()) / size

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


def _climb(likelihood: Callable[[_Floats], _Floats], most: float) -> tuple[float, float]:
    low, high = 0.0, most
    while True:
        grid = low + (high - low) * _GRID
        heights = likelihood(grid)
        best = int(heights.argmax())
        if high - low <= max(1.0, most * 1e-6):
            return min(float(grid[best]), most), float(heights[best])
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]


def _descend(likelihood: Callable[[_Floats], _Floats], start: float, end: float, height: float) -> float:
    """Where, from the peak at `start` towards `end`, the likelihood falls below `height`."""
    for _ in range(4):
        grid = start + (end - start) * _GRID
        fallen = np.flatnonzero(likelihood(grid[1:]) < height)
        if not len(fallen):
            break
        start, end = float(grid[fallen[0]]), float(grid[fallen[0] + 1])
    return end
