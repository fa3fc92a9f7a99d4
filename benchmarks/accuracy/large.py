"""PCSA at counts that take too long to hash thousands of times.

Each bit is set here with the chance that so many values give it. All that follows from the bitmaps is the real code:
the stored bytes, the merge, the estimate and the bounds.
"""

from typing import Any

import numpy as np

from spark_sketches import PCSA
from spark_sketches.sketches.pcsa.bitmaps import Bitmaps

# The bytes vary a little within each doubling of the count, and these fall at different places in theirs.
COUNTS, RUNS = (10**6, 10**7, 10**8, 10**9), 4000
_PRECISION, _RANKS = 12, np.arange(1, 53)


def _drawn(count: float, random: np.random.Generator) -> PCSA:
    size = 1 << _PRECISION
    ones = random.binomial(size, -np.expm1(-count / size * 0.5**_RANKS))
    full, top = int(np.argmax(ones < size)), _RANKS[ones > 0].max()
    bits = np.zeros((top - full, size), bool)
    for plane, set_bits in zip(bits, ones[full:top], strict=True):
        plane[random.choice(size, set_bits, replace=False, shuffle=False)] = True
    sketch = PCSA(_PRECISION)
    sketch.add(0)  # This gives it a class of values.
    sketch._registers = Bitmaps(_PRECISION, full, np.packbits(bits, axis=1))
    return sketch


def measure(count: int) -> Any:
    """By run: the estimate, lower, upper and bytes of a sketch that is merged from two unequal parts."""
    random, results = np.random.default_rng(count), []
    for _ in range(RUNS):
        sketch = _drawn(0.9 * count, random).merge(_drawn(0.1 * count, random))
        results.append([*sketch.bounds(), len(sketch.to_bytes())])
    return np.array(results)
