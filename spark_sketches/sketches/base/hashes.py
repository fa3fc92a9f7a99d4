"""Arrays of hashes, and samples of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spark_sketches.encoding.xxh64 import Hashes

HASH_SPACE = 1 << 64


class HashSample(NamedTuple):
    """All of a set's hashes below a threshold, in order. Cut at one threshold, two sets are sampled alike."""

    hashes: Hashes
    threshold: int

    def below(self, threshold: int) -> Hashes:
        if threshold == HASH_SPACE:
            return self.hashes
        return self.hashes[: self.hashes.searchsorted(np.uint64(threshold))]


def count_shared(mine: Hashes, theirs: Hashes) -> int:
    """How many numbers two sorted arrays without repeats have in common."""
    if not len(theirs):
        return 0
    return int(np.count_nonzero(theirs.take(theirs.searchsorted(mine), mode="clip") == mine))


def sorted_distinct(*parts: Hashes) -> Hashes:
    """Like `np.unique`, which is many times slower on random 64-bit numbers from NumPy 2.3 on."""
    numbers = np.concatenate(parts)
    numbers.sort()
    first = np.ones(len(numbers), bool)
    first[1:] = numbers[1:] != numbers[:-1]
    return numbers[first]


def bit_lengths(numbers: Hashes) -> NDArray[np.int32]:
    # Clearing the bit after the leading one keeps the conversion to a double from rounding up past it.
    return np.frexp((numbers & ~(numbers >> np.uint64(1))).astype(np.float64))[1]
