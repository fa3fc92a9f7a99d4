"""Every sketch, one to a line. The law suite and the fuzzer run on each."""

from collections.abc import Callable
from typing import NamedTuple

from spark_sketches import (
    CVM,
    PCSA,
    DataSketchesHll,
    DataSketchesTheta,
    FlajoletMartin,
    HyperLogLog,
    KMin,
    LossyCounter,
    LossyStore,
    Mean,
    Median,
    MisraGries,
    Morris,
    SetSample,
    Tidemark,
)


class Member(NamedTuple):
    make: Callable  # takes a size from 1 to 3, and a seed
    deterministic: bool = False  # its bytes depend only on the set of values
    counts_repeats: bool = False
    exact_when_small: bool = True
    holds_values: bool = True

    def of(self, values, size=2, seed=7, stream=None):
        sketch = self.make(size, seed)
        sketch = sketch if stream is None else sketch.spawn(stream)
        sketch.update(values)
        return sketch


class Expression(NamedTuple):
    """A sketch that takes no values, and is made from others."""

    combine: Callable  # takes a sketch of the values and of 20 strangers, one of the values, and one of the strangers
    operand: Callable
    deterministic = exact_when_small = holds_values = True
    counts_repeats = False

    def make(self, size, seed):
        return SetSample()

    def of(self, values, size=2, seed=7, stream=None):
        values = list(values)
        strangers = [f"?{n}" if values and isinstance(values[0], str) else -(10**9) - n for n in range(20)]
        sets = ([*map(type(strangers[0]), values), *strangers], values, strangers)
        return self.combine(*(Member(self.operand).of(each, size, seed) for each in sets))


def hashed(make, **traits):
    return Member(make, deterministic=True, **traits)


def events(make):
    return Member(make, counts_repeats=True, exact_when_small=False, holds_values=False)


# fmt: off
FAMILY = {
    "hyperloglog": hashed(lambda n, seed: HyperLogLog(4 + 3 * n, seed)),
    "pcsa": hashed(lambda n, seed: PCSA(4 + 3 * n, seed)),
    "kmin": hashed(lambda n, seed: KMin(100 * n, seed)),
    "kmin-pairwise": hashed(lambda n, seed: KMin(100 * n, seed, hash="pairwise")),
    "cvm": hashed(lambda n, seed: CVM(100 * n, seed)),
    "cvm-random": Member(lambda n, seed: CVM(100 * n, seed, coins="random")),
    "fm": hashed(lambda n, seed: FlajoletMartin(50 * n, seed)),
    "tidemark": hashed(lambda n, seed: Tidemark(15 * n, seed)),
    "tidemark-pairwise": hashed(lambda n, seed: Tidemark(5 * n, seed, hash="pairwise")),
    "lossy-store": hashed(lambda n, seed: LossyStore(0.03 * n, seed), exact_when_small=False),
    "lossy-store-random": Member(lambda n, s: LossyStore(0.03 * n, s, coins="random"), exact_when_small=False),
    "misra-gries": Member(lambda n, seed: MisraGries(20 * n), counts_repeats=True),
    "morris": events(lambda n, seed: Morris(1.01, seed)),
    "lossy-counter": events(lambda n, seed: LossyCounter(0.03 * n, seed)),
    "morris+": events(lambda n, seed: Mean(Morris(2, seed), 50 * n)),
    "morris++": events(lambda n, seed: Median(Mean(Morris(2, seed), 20 * n), 2 * n + 1)),
    "fm+": hashed(lambda n, seed: Mean(FlajoletMartin(1, seed), 50 * n)),
    "fm++": hashed(lambda n, seed: Median(Mean(FlajoletMartin(n, seed), 10 * n), 2 * n + 1)),
    "kmin-median": hashed(lambda n, seed: Median(KMin(50 * n, seed), 2 * n)),
    "tidemark-median": hashed(lambda n, seed: Median(Tidemark(1, seed), 8 * n + 1)),
    "tidemark-mean": hashed(lambda n, seed: Mean(Tidemark(3, seed), 4 * n)),
    "hyperloglog-mean-of-medians": hashed(lambda n, seed: Mean(Median(HyperLogLog(4 + n, seed), 3), n)),
    "cvm-random-mean": Member(lambda n, seed: Mean(CVM(50 * n, seed, coins="random"), n + 1)),
    "lossy-counter-median": events(lambda n, seed: Median(LossyCounter(0.03 * n, seed), 2 * n + 1)),
}
# These formats have one seed and record no class of values, so the laws about those two leave them out.
INTERCHANGE = {
    "datasketches-hll": hashed(lambda n, _: DataSketchesHll(4 + 3 * n)),
    "datasketches-theta": hashed(lambda n, _: DataSketchesTheta(5 + n)),
}
EXPRESSIONS = {
    "kmin-and": Expression(lambda more, values, _: more & values, FAMILY["kmin"].make),
    "cvm-and-not": Expression(lambda more, _, strangers: more - strangers, FAMILY["cvm"].make),
    "kmin-at-least": Expression(lambda *sets: SetSample.in_at_least(sets, 2) - sets[2], FAMILY["kmin"].make),
}
# fmt: on
