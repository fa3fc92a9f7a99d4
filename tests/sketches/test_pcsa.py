"""What PCSA promises beyond the laws: its bytes, its error, and its bitmaps as the paper has them."""

import math
from functools import partial

import numpy as np
import pytest

from spark_sketches import CVM, PCSA, HyperLogLog, from_bytes
from spark_sketches.encoding.xxh64 import hash_words
from spark_sketches.sketches.pcsa import coding, estimators
from spark_sketches.sketches.pcsa.bitmaps import Bitmaps
from tests.sketches.support import assert_mean, assert_unbiased_with_variance, estimates, filled, huge_pcsa

SPREAD = 0x9E3779B97F4A7C15


def cells(bitmaps):
    bits = np.unpackbits(bitmaps.window(0, bitmaps.top), axis=1, bitorder="little")
    return {(index, plane + 1) for plane, index in np.argwhere(bits).tolist()}


def cell_of(hashed, precision):
    index, rest = divmod(int(hashed) * SPREAD % 2**64, 2 ** (64 - precision))
    return index, 65 - precision - rest.bit_length()


@pytest.mark.parametrize(("precision", "count"), [(4, 5000), (8, 40), (8, 20_000)])
def test_every_rank_that_was_seen_sets_its_bit(precision, count):
    sketch = PCSA(precision)
    for part in np.array_split(np.arange(count), 7):
        sketch.update(part)
    assert cells(sketch._registers) == {
        cell_of(hashed, precision) for hashed in hash_words(np.arange(count), 59)
    }


def test_hashes_with_long_runs_of_zeros_keep_their_ranks_at_a_lower_precision():
    spread = [prefix << 60 | 1 << bit >> 1 for bit in range(60) for prefix in (0, 9)]
    hashes = np.array([each * pow(SPREAD, -1, 2**64) % 2**64 for each in spread], np.uint64)
    for higher in (20, 7):  # sparse, and dense
        sketch = PCSA(higher)
        sketch._add_hashes(hashes)
        assert cells(sketch._registers_at(4)) == {cell_of(hashed, 4) for hashed in hashes}


def test_the_documented_plane_has_the_documented_bytes():
    plane = np.packbits(np.isin(np.arange(16), [2, 3, 13]), bitorder="little")
    assert coding.write(Bitmaps(4, 0, plane[None])).hex(" ") == "00 01 03 d2 04"


def test_a_plane_of_any_density_is_read_as_it_was_written():
    sketch, random = filled(PCSA(7), [0]), np.random.default_rng(0)
    for ones in range(1, 128):
        for order in (np.arange(128), np.arange(128)[::-1], random.permutation(128)):
            sketch._registers = Bitmaps(7, 2, np.packbits(order < ones)[None])
            assert cells(from_bytes(sketch.to_bytes())._registers) == cells(sketch._registers)


@pytest.mark.parametrize("count", [1e3, 1e6, 1e12])
def test_the_estimate_is_just_below_the_likeliest_count(count):
    counts = huge_pcsa(10, 0, count)._registers.counts()
    ones, chances = np.pad(counts, (0, 70 - len(counts))), 0.5 ** np.arange(1, 71) / 1024
    estimate = estimators.estimate(counts, 10)

    def slope(at):
        return (ones * chances / np.expm1(np.minimum(at * chances, 500)) - (1024 - ones) * chances).sum()

    assert slope(estimate * (1 + 0.16 / 1024)) > 0 > slope(estimate * (1 + 0.31 / 1024))


@pytest.mark.parametrize("count", [33, 100, 400, 5000])
def test_it_is_unbiased_with_the_stated_error_from_the_first_dense_count_on(count):
    variance = (count * estimators.relative_error(count, 7)) ** 2
    assert_unbiased_with_variance(estimates(partial(PCSA, 7), np.arange(count), 600), count, variance)


def test_the_bias_of_the_likeliest_count_is_removed_at_the_lowest_precision():
    """Left in, that bias is 7 standard errors of this mean."""
    chances = -np.expm1(-1e5 / 16 * 0.5 ** np.arange(1, 41))
    draws = np.random.default_rng(0).binomial(16, chances, (4000, 40))
    assert_mean([estimators.estimate(counts, 4) for counts in draws.tolist()], 1e5)


@pytest.mark.parametrize("count", [1e5, 3e6, 1e9])
def test_the_default_size_takes_2560_bytes_for_one_percent(count):
    sketches = [huge_pcsa(12, seed, count) for seed in range(20)]
    assert np.mean([len(sketch.to_bytes()) for sketch in sketches]) <= 2560
    assert max(sketch.describe().relative_standard_error for sketch in sketches) <= 0.0105
    assert max(sketch._registers.planes.nbytes for sketch in sketches) <= 4 * 4096


def test_the_error_tends_to_the_published_constant():
    assert estimators.relative_error(1e15, 12) * 64 == pytest.approx(
        math.sqrt(6 * math.log(2)) / math.pi, rel=1e-3
    )


@pytest.mark.parametrize("count", [1, 100, 512])
def test_small_sets_are_exact_and_as_small_as_hyperloglogs(count):
    sketch = filled(PCSA(), np.arange(count))
    assert sketch.bounds() == (count, count, count)
    assert len(sketch.to_bytes()) == len(filled(HyperLogLog(), np.arange(count)).to_bytes())


def test_values_picked_by_their_hash_count_as_any_others_do():
    """A CVM sample under the same seed, what it leaves of its set, and a bucket by the hash's last bits."""
    everyone, ratios = np.arange(20_000), []
    for seed in range(150):
        sample = filled(CVM(1024, seed), everyone).sample()
        picks = sample, np.delete(everyone, sample), everyone[hash_words(everyone, seed) % np.uint64(16) == 0]
        sketches = [filled(PCSA(8, seed), values) for values in picks]
        ratios.append(
            [(s.estimate() / len(v) - 1) / s._relative_error() for s, v in zip(sketches, picks, strict=True)]
        )
    for standardized in np.transpose(ratios):
        assert_unbiased_with_variance(standardized, 0, 1)
