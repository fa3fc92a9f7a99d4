"""What every sketch obeys. A sketch joins with one line in family.py."""

import copy
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import spark_sketches
from spark_sketches import MergeError, ParameterError, Sketch, UnsupportedValueError, from_bytes
from tests.sketches.family import EXPRESSIONS, FAMILY, INTERCHANGE
from tests.sketches.support import merge, merge_tree


def members(having=lambda member: True, among=FAMILY | INTERCHANGE):
    chosen = {name: member for name, member in among.items() if having(member)}
    return pytest.mark.parametrize("member", chosen.values(), ids=chosen)


EVERY_KIND = FAMILY | INTERCHANGE | EXPRESSIONS
everyone = members()
expressions_too = members(among=EVERY_KIND)
deterministic = members(lambda member: member.deterministic)
sparse_and_dense = pytest.mark.parametrize("count", [0, 1, 20, 150, 5000])


def test_every_exported_sketch_is_in_the_family():
    exported = {vars(spark_sketches).get(name) for name in spark_sketches.__all__}
    classes = {cls for cls in exported if isinstance(cls, type) and issubclass(cls, Sketch)} - {Sketch}
    assert classes <= {type(member.make(1, 0)) for member in EVERY_KIND.values()}


@expressions_too
@sparse_and_dense
def test_bytes_pickles_and_copies_keep_everything(member, count):
    sketch = member.of(range(count))
    stored = sketch.to_bytes()
    twins = [from_bytes(stored), type(sketch).from_bytes(bytearray(stored))]
    twins += [pickle.loads(pickle.dumps(sketch)), copy.copy(sketch), copy.deepcopy(sketch)]
    expected = (sketch.bounds(), sketch.describe(), repr(sketch))
    later = member.of(range(count))
    takes_values = member not in EXPRESSIONS.values()
    if takes_values:
        later.update(range(-300, 0))
    for twin in twins:
        assert twin == sketch
        assert (twin.bounds(), twin.describe(), repr(twin)) == expected
        if takes_values:
            twin.update(range(-300, 0))
        assert twin == later
    assert sketch.to_bytes() == stored
    assert sketch.describe().bytes == len(stored)


@expressions_too
def test_repr_shows_a_call_that_makes_the_sketch(member):
    empty = member.make(2, 7)
    call = repr(empty).removeprefix("<").removesuffix(" estimate=0>")
    assert repr(eval(call, vars(spark_sketches))) == repr(empty)


@everyone
def test_nulls_are_skipped(member):
    sketch = member.make(2, 7)
    for nothing in ([], [None, pd.NA, pd.NaT], pa.nulls(3), pa.array([None], pa.int8()), pd.Series([np.nan])):
        sketch.update(nothing)
    sketch.add(None)
    assert sketch == member.make(2, 7)
    assert sketch.bounds() == (0, 0, 0)
    assert member.of([None, "a", None, ""]) == member.of(["a", ""])


@expressions_too
@sparse_and_dense
def test_an_empty_sketch_changes_nothing_in_a_merge(member, count):
    sketch, empty = member.of(range(count + 1), size=3), member.make(1, 7)
    assert sketch.merge(empty) == sketch
    assert empty.merge(sketch) == sketch
    assert empty.merge(member.make(3, 7)).bounds() == (0, 0, 0)


@everyone
@sparse_and_dense
def test_merging_leaves_both_sides_alone(member, count):
    a, b = member.of(range(count), stream=0), member.of(range(-40, 0), stream=1)
    before = a.to_bytes(), b.to_bytes()
    merge(a, b).update(range(10_000, 11_000))
    assert (a.to_bytes(), b.to_bytes()) == before


@deterministic
@sparse_and_dense
def test_bytes_depend_only_on_the_set(member, count):
    whole = member.of(range(count))
    random = np.random.default_rng(count)
    for parts in (1, 2, 9):
        stream = random.permutation(np.tile(np.arange(count), 2))
        pieces = np.split(stream, np.sort(random.integers(len(stream) + 1, size=parts - 1)))
        sketches = [member.of(piece, stream=number) for number, piece in enumerate(pieces)]
        assert merge_tree(sketches, random) == whole
    assert whole.merge(whole) == whole


@deterministic
def test_add_agrees_with_update_at_every_step(member):
    sketch = member.make(1, 7)
    for count in range(1, 131):
        sketch.add(f"user {count}")
        sketch.add("user 1")
        if count % 16 < 3 or count in (50, 51, 99, 100, 101):
            assert sketch == member.of([f"user {number + 1}" for number in range(count)], size=1)


@deterministic
@pytest.mark.parametrize("counts", [(5, 5), (25, 25), (5, 3000), (3000, 5), (1, 140), (3000, 3000)], ids=str)
def test_different_sizes_merge_to_the_smaller(member, counts):
    first, second = range(counts[0]), range(counts[0] // 2, counts[0] // 2 + counts[1])
    small, large = member.of(first, size=1), member.of(second, size=3)
    assert small.merge(large) == large.merge(small) == member.of([*first, *second], size=1)


@members(lambda member: member.exact_when_small, EVERY_KIND)
def test_small_sets_are_exact_and_small(member):
    sketch = member.of(["a", "b", "c", "a"], size=3)
    truth = 4 if member.counts_repeats else 3
    assert sketch.bounds() == (truth, truth, truth)
    assert sketch.describe().exact
    assert sketch.describe().bytes < 250


@expressions_too
@sparse_and_dense
def test_the_empty_set_merges_with_any_kind(member, count):
    sketch, empty = member.of(range(count)), spark_sketches.SetSample()
    assert sketch.merge(empty) == empty.merge(sketch) == sketch


@members(lambda member: member.deterministic, EVERY_KIND)
def test_merging_is_commutative_associative_and_idempotent(member):
    a, b, c = (
        member.of(range(start, end), size) for start, end, size in [(0, 40, 3), (20, 900, 1), (500, 700, 2)]
    )
    assert a.merge(b).merge(c) == c.merge(a).merge(b) == a.merge(c.merge(b))
    assert [a.merge(a), b.merge(b)] == [a, b]


@expressions_too
def test_bounds_hold_after_merging_different_sizes(member):
    """Bounds that hold 94% of the time fail this once in 30,000 choices of seeds; at 70%, 9 times in 10."""
    random, held = np.random.default_rng(0), 0
    for seed in range(60):
        parts = [member.of(np.arange(i, 3000, 3), 1 + i, seed, stream=i) for i in range(3)]
        _, lower, upper = merge_tree(parts, random).bounds(0.95)
        held += lower <= 3000 <= upper
    assert held >= 48


@expressions_too
@sparse_and_dense
def test_bounds_enclose_the_estimate_and_widen_with_confidence(member, count):
    sketch = member.of(range(count))
    lowers, uppers = zip(*(sketch.bounds(level)[1:] for level in (1e-9, 0.5, 0.95, 1 - 1e-9)), strict=True)
    ordered = [0, *lowers[::-1], sketch.estimate(), *uppers]
    assert ordered == sorted(ordered)
    assert {type(limit) for limit in lowers + uppers} == {int}
    assert type(sketch.estimate()) is float


@expressions_too
def test_bounds_are_narrow_enough_to_say_something(member):
    _, lower, upper = member.of(range(5000), size=3).bounds()
    assert upper <= lower * (60 if "tidemark" in member.make(1, 0).describe().kind else 1.7)


@expressions_too
@pytest.mark.parametrize("confidence", [0, 1, 95, "0.95", float("nan")])
def test_a_bad_confidence_is_refused(member, confidence):
    with pytest.raises(ParameterError, match="confidence must be"):
        member.of([1]).bounds(confidence)


@everyone
def test_other_kinds_do_not_merge_and_both_are_named(member):
    mine = member.of([1])
    for other in FAMILY.values():
        theirs = other.of([2])
        if theirs.describe().kind != mine.describe().kind:
            with pytest.raises(
                MergeError, match=f"{mine.describe().kind} .* {theirs.describe().kind} sketch"
            ):
                merge(mine, theirs)
    with pytest.raises(MergeError, match="with a bytes"):
        mine.merge(mine.to_bytes())


@members(lambda member: member.deterministic, FAMILY | EXPRESSIONS)
def test_other_seeds_do_not_merge(member):
    with pytest.raises(MergeError, match="seeds: 1 and -2"):
        member.of([1], seed=1).merge(member.of([1], seed=-2))


@members(lambda member: member.holds_values, FAMILY)
def test_value_classes_do_not_mix(member):
    numbers = member.of([1])
    with pytest.raises(MergeError, match="integer and string"):
        merge(numbers, member.of(["1"]))
    with pytest.raises(UnsupportedValueError, match="string values together with integer"):
        numbers.add("1")
    assert numbers == member.of([1])


@everyone
def test_just_the_counters_of_events_take_values_without_equality(member):
    maps = pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int8()))
    empty = member.make(2, 7)
    for sketch in (empty, empty.spawn(1), from_bytes(empty.to_bytes())):
        assert sketch._counts_events is not member.holds_values
    if member.holds_values:
        with pytest.raises(UnsupportedValueError, match="type map"):
            member.of(maps)
    else:
        assert member.of(maps).bounds().upper >= 1


@everyone
def test_a_failed_update_loses_nothing(member):
    def breaks_after_a_whole_batch():
        yield from range(100, 33_000)
        raise OSError("the source broke")

    sketch = member.of(range(50))
    with pytest.raises(OSError, match="the source broke"):
        sketch.update(breaks_after_a_whole_batch())
    assert sketch == member.of(range(50))


@everyone
@pytest.mark.parametrize("values", ["ann", b"ann", np.zeros((2, 2)), pa.table({"a": [1]})], ids=type)
def test_update_takes_only_a_column(member, values):
    with pytest.raises(TypeError, match="update takes"):
        member.make(1, 0).update(values)


@members(lambda member: not member.deterministic and member is not FAMILY["misra-gries"])
def test_coins_are_repeatable_with_a_seed_and_otherwise_never_shared(member):
    def estimates(sketches):
        return {sketch.estimate() for sketch in sketches}

    values = np.arange(2000)
    assert member.of(values, stream=3) == member.of(values, stream=3)
    assert len(estimates(member.of(values, stream=stream) for stream in range(20))) > 3
    assert len(estimates(member.of(values, seed=seed) for seed in range(20))) > 3
    assert len(estimates(member.of(values, seed=None) for _ in range(20))) > 3
