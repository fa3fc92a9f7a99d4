"""The sizes that `for_error` picks, and the ranges of parameters."""

import math
from functools import partial

import numpy as np
import pytest

import spark_sketches as sketches
from spark_sketches import (
    CVM,
    PCSA,
    FlajoletMartin,
    HyperLogLog,
    KMin,
    LossyCounter,
    LossyStore,
    Mean,
    Median,
    MisraGries,
    Morris,
    ParameterError,
    Tidemark,
)
from tests.sketches.support import estimates, filled


@pytest.mark.parametrize(
    ("sketch", "call"),
    [
        (Morris.for_error(0.1, 0.05, proven=True), "Morris(base=1.001)"),
        (KMin.for_error(0.1, 1 / 3, proven=True), "KMin(k=3600, seed=59)"),
        (CVM.for_error(0.5, 0.5, proven=True, stream_length=256), "CVM(capacity=720, seed=59)"),
        (FlajoletMartin.for_error(0.1, 0.25, proven=True), "FlajoletMartin(copies=3600, seed=59)"),
        (sketches.fm_plus(0.1, 0.25, proven=True), "Mean(FlajoletMartin(copies=1, seed=59), copies=3600)"),
        (Tidemark.for_error(proven=True), "Tidemark(copies=2257, seed=59)"),
        (Tidemark.for_error(hash="pairwise"), "Tidemark(copies=2257, seed=59, hash='pairwise')"),
        (KMin.for_error(0.1, 1 / 3, hash="pairwise"), "KMin(k=3600, seed=59, hash='pairwise')"),
        (MisraGries.for_error(0.01), "MisraGries(k=100)"),
        (
            LossyCounter.for_error(0.1, 2 / math.e, at_least=30_001, proven=True),
            "LossyCounter(rate=0.009999667)",
        ),
        (LossyStore.for_error(0.1, at_least=10, proven=True), "LossyStore(rate=1.0, seed=59)"),
        (sketches.morris_plus(0.1, 0.25, proven=True), "Mean(Morris(base=2.0), copies=200)"),
        (Mean.for_error(0.1, 0.05, of=Morris, proven=True), "Mean(Morris(base=2.0), copies=1000)"),
        (
            sketches.morris_plus_plus(0.1, proven=True),
            "Median(Mean(Morris(base=2.0), copies=200), copies=30)",
        ),
        (
            sketches.fm_plus_plus(0.1, proven=True),
            "Median(Mean(FlajoletMartin(copies=1, seed=59), copies=3600), copies=30)",
        ),
        (Median.for_error(0.1, of=KMin, proven=True, seed=1), "Median(KMin(k=4800, seed=1), copies=30)"),
        (sketches.tidemark_median(proven=True), "Median(Tidemark(copies=1, seed=59), copies=2257)"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_proven_sizes_are_those_of_the_proofs(sketch, call):
    assert repr(sketch) == f"<{call} estimate=0>"


@pytest.mark.parametrize(
    "for_error",
    [
        *(cls.for_error for cls in (HyperLogLog, PCSA, KMin, CVM, Morris, FlajoletMartin)),
        *(partial(cls.for_error, at_least=3000) for cls in (LossyCounter, LossyStore)),
        *(sketches.morris_plus, sketches.morris_plus_plus, sketches.fm_plus, sketches.fm_plus_plus),
        sketches.kmin_median,
    ],
)
def test_for_error_fails_no_more_often_than_asked(for_error):
    """A failure rate of just 0.1 passes 37 in 200 once in 10,000 choices of seeds."""
    found = np.array(estimates(lambda seed: for_error(0.2, 0.1, seed=seed), np.arange(3000), 200))
    assert np.count_nonzero(abs(found / 3000 - 1) > 0.2) <= 37


@pytest.mark.parametrize("for_error", [Tidemark.for_error, sketches.tidemark_median])
def test_a_tidemark_misses_its_factor_of_three_no_more_often_than_asked(for_error):
    """As above. The count is the hardest there is: the estimate 2^12.5 is just over three times it."""
    found = np.array(estimates(lambda seed: for_error(delta=0.1, seed=seed), np.arange(1930), 200))
    assert np.count_nonzero((found > 3 * 1930) | (found < 1930 / 3)) <= 37


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HyperLogLog(21), "precision must be a whole number from 4 to 20, not 21"),
        (lambda: HyperLogLog(12.0), "precision must be"),
        (lambda: HyperLogLog(seed=2**63), "seed must be"),
        (lambda: KMin(2), "k must be"),
        (lambda: KMin(hash="md5"), "'xxh64' or 'pairwise'"),
        (lambda: CVM(True), "capacity must be"),
        (lambda: CVM(coins="fresh"), "'coordinated' or 'random'"),
        (lambda: Morris(1), "base must be"),
        (lambda: Morris().add_events(-1), "count must be"),
        (lambda: LossyStore(0), "rate must be"),
        (lambda: LossyCounter(1.5), "rate must be"),
        (lambda: FlajoletMartin(0), "copies must be"),
        (lambda: Tidemark(2**20 + 1), "copies must be"),
        (lambda: Tidemark.for_error(0.1), "only a factor of 3"),
        (lambda: HyperLogLog.for_error(0.0001), "the limit is 20"),
        (lambda: HyperLogLog.for_error(0.1, proven=True), "proven only in the limit"),
        (lambda: Morris.for_error(1e-6), "the limit is 1.000001"),
        (lambda: KMin.for_error(0.1, 0), "delta must be"),
        (lambda: Mean(KMin, 3), "an instance"),
        (lambda: Mean(MisraGries(), 3), "all be alike"),
        (lambda: Mean(filled(KMin(), [1]), 3), "must be empty"),
        (lambda: Mean(KMin(), 4097), "the limit is 4096"),
        (lambda: Median(Mean(Morris(), 2**22), 2), "the limit is 4194304"),
        (lambda: Median(FlajoletMartin(2**20), 5), "the limit is 4194304"),
        (lambda: Mean(Mean(Mean(Mean(Mean(Morris(), 1), 1), 1), 1), 1), "at most 4 deep"),
        (lambda: Mean.for_error(0.1, of=KMin), "Morris or FlajoletMartin"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_parameters_are_refused_with_their_range(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
