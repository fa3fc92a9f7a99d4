"""What the tests of the core share."""

import numpy as np
from hypothesis import HealthCheck, settings

from spark_sketches import PCSA
from spark_sketches.sketches.pcsa.bitmaps import Bitmaps


def repeatable(examples):
    """Hypothesis settings under which a result depends neither on chance nor on how busy the machine is."""
    return settings(
        max_examples=examples, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
    )


def filled(sketch, values):
    sketch.update(values)
    return sketch


def estimates(make, values, seeds=400):
    return [filled(make(seed), values).estimate() for seed in range(seeds)]


def huge_pcsa(precision, seed, *parts):
    """Bitmaps as sets of these sizes would leave them. Parts at the same place are the same values."""
    sketch, size, ranks = filled(PCSA(precision), [0]), 1 << precision, np.arange(1, 65 - precision)
    waits = np.random.default_rng(seed).standard_exponential((len(parts), len(ranks), size), np.float32)
    bits = (waits < np.outer(parts, 0.5**ranks / size)[..., None]).any(axis=0)
    planes = np.packbits(bits[: ranks[bits.any(axis=1)].max()], axis=1, bitorder="little")
    sketch._registers = Bitmaps.empty(precision).united(Bitmaps(precision, 0, planes))
    return sketch


def merge(a, b):
    return a.merge(b, disjoint=a._needs_disjoint_inputs)


def merge_tree(sketches, random):
    """Merge two at a time, picked at random."""
    sketches = list(sketches)
    while len(sketches) > 1:
        sketches.append(merge(*(sketches.pop(random.integers(len(sketches))) for _ in range(2))))
    return sketches[0]


def assert_mean(samples, expected):
    """Within 4.5 standard errors: a false alarm in 1 of 100,000 choices of seeds."""
    samples = np.asarray(samples, float)
    assert abs(samples.mean() - expected) <= 4.5 * samples.std() / np.sqrt(len(samples)) + 1e-9


def assert_unbiased_with_variance(estimates, truth, variance):
    assert_mean(estimates, truth)
    assert_mean((np.asarray(estimates) - truth) ** 2, variance)
