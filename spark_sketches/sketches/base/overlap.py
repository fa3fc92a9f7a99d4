"""Intersection, difference and Jaccard, made to agree with each other and with the two sets' sizes.

Each kind of sketch gives its evidence as a `Comparison`. All three answers then follow from one estimate of the
intersection: the difference is what that leaves of the set, and the union is both sizes less it.
"""

from typing import NamedTuple

from spark_sketches.sketches.base.protocol import Bounds
from spark_sketches.sketches.base.stored import enclosing

Limits = tuple[int, int]


class Side(NamedTuple):
    size: Bounds
    seen_outside: int  # values that are certainly in this set and not in the other


class Comparison(NamedTuple):
    mine: Side
    theirs: Side
    shared: float
    shared_limits: Limits
    difference_limits: Limits  # of mine less theirs

    def intersection(self) -> Bounds:
        estimate, (lower, upper) = self.shared, self.shared_limits
        for size, seen_outside in (self.mine, self.theirs):
            estimate = min(estimate, size.estimate - seen_outside)
            # Capping the upper limit misses a little more often, and capping the lower as much less often.
            lower, upper = min(lower, size.lower), min(upper, size.upper - seen_outside)
        return enclosing(max(0.0, estimate), lower, upper)

    def difference(self) -> Bounds:
        (size, seen_outside), shared = self.mine, self.intersection()
        lower, upper = size.lower - shared.upper, size.upper - shared.lower
        if size.lower < size.upper:
            lower = min(max(lower, self.difference_limits[0], seen_outside), size.lower)
            upper = min(upper, self.difference_limits[1])
        return enclosing(size.estimate - shared.estimate, lower, upper)

    def jaccard(self) -> float:
        shared = self.intersection().estimate
        union = self.mine.size.estimate - shared + self.theirs.size.estimate
        return shared / union if union else 1.0
