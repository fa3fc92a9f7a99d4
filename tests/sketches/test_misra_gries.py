from collections import Counter
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_sketches import MisraGries, ParameterError, SketchError, UnsupportedValueError, from_bytes
from tests.sketches.support import merge_tree, repeatable

partitions = st.tuples(
    st.lists(st.integers(0, 3) | st.integers(0, 30), max_size=40), st.integers(2, 8), st.booleans()
)


def summary(values, k, one_by_one=False):
    sketch = MisraGries(k)
    if one_by_one:
        for value in values:
            sketch.add(value)
    else:
        sketch.update(values)
    return from_bytes(sketch.to_bytes())


def assert_guarantee(sketch, stream):
    """`stream` is the values, or a Counter of their weights."""
    truth = Counter(stream)
    length = truth.total()
    assert sketch.bounds().lower == length
    assert len(sketch.top_items()) < sketch.k
    for value in [*truth, -1]:
        _, lower, upper = sketch.item_bounds(value)
        assert lower <= truth[value] <= upper <= lower + length // sketch.k
    listed = {item for item, _, _ in sketch.top_items()}
    assert listed >= {value for value, count in truth.items() if count > length // sketch.k}


@repeatable(examples=200)
@given(st.lists(partitions, min_size=1, max_size=8), st.integers(0, 1000))
def test_the_guarantee_holds_for_any_stream_partitioning_and_merge_tree(parts, tree):
    merged = merge_tree([summary(*part) for part in parts], np.random.default_rng(tree))
    assert_guarantee(from_bytes(merged.to_bytes()), [value for values, _, _ in parts for value in values])


def test_the_guarantee_holds_across_batches():
    stream = np.random.default_rng(0).zipf(1.5, 100_000)
    assert_guarantee(summary(stream, 50), stream.tolist())


def test_the_worked_example():
    sketch = summary([1, 1, 2, 2, 4, 4, 1, 4, 4, 1], 3, one_by_one=True)
    assert sketch.top_items() == [(1, 2, 4), (4, 2, 4)]
    assert sketch.item_bounds(2) == (0, 0, 2)
    assert not sketch.describe().exact


def test_items_are_ranked_and_exact_while_counters_last():
    sketch = summary(list("mississippi"), 5)
    assert sketch.top_items(3) == [("i", 4, 4), ("s", 4, 4), ("p", 2, 2)]
    assert sketch.top_items(0) == []
    assert sketch.item_bounds(None) == sketch.item_bounds("z") == (0, 0, 0)


def test_bad_questions_are_refused():
    with pytest.raises(UnsupportedValueError, match="integer values together with string"):
        summary(["1"], 5).item_bounds(1)
    with pytest.raises(ParameterError, match="n must be"):
        summary(["1"], 5).top_items(-1)


weighted_rows = st.lists(
    st.tuples(st.none() | st.integers(0, 12), st.none() | st.integers(0, 9) | st.integers(0, 2**54)),
    max_size=30,
)


@repeatable(examples=200)
@given(
    st.lists(st.tuples(weighted_rows, st.integers(2, 8), st.booleans()), min_size=1, max_size=8),
    st.integers(0, 1000),
)
def test_the_guarantee_holds_for_any_weights(parts, tree):
    truth, sketches = Counter(), []
    for rows, k, one_by_one in parts:
        sketch = MisraGries(k)
        for value, weight in rows:
            truth[value] += weight or 0
            if one_by_one:
                sketch.add(value, weight)
        if not one_by_one:
            sketch.update([value for value, _ in rows], weights=[weight for _, weight in rows])
        sketches.append(from_bytes(sketch.to_bytes()))
    del truth[None]
    assert_guarantee(from_bytes(merge_tree(sketches, np.random.default_rng(tree)).to_bytes()), truth)


def test_a_weight_is_as_many_arrivals_however_the_columns_are_cut():
    random = np.random.default_rng(1)
    values, weights = random.integers(0, 500, 70_000), random.integers(0, 4, 70_000)
    sketch = MisraGries()
    sketch.update(
        pa.chunked_array([values[:7], values[7:]]), pa.chunked_array([weights[:50_001], weights[50_001:]])
    )
    assert sketch == summary(np.repeat(values, weights), 1000)


@pytest.mark.parametrize(
    ("values", "weights"),
    [
        (["a", None, "b", "c", "a"], [2, -7, 5, None, 1]),
        (pd.Series(["a", np.nan, "b", "c", "a"]), pd.Series([2, 7, 5, np.nan, 1])),
        (iter("aba"), (Decimal(each) for each in "251")),
        (np.array(["a", "b"]), np.array([3, 5], np.uint8)),
        (pa.array(["a", "b", "c"]).dictionary_encode(), pa.array([3, 5, 0], pa.decimal128(20, 0))),
    ],
)
def test_weights_in_any_container_stay_beside_their_values(values, weights):
    sketch = MisraGries()
    sketch.update(values, weights=weights)
    assert sketch.top_items() == [("b", 5, 5), ("a", 3, 3)]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -3], "cannot be negative, and one is -3"),
        (np.array([1, 2.5]), "2.5 is not"),
        ([1, float("inf")], "inf is not"),
        ([1, "2"], "'2' is not"),
        ([1, True], "True is not"),
        (np.array([1, 2**63], np.uint64), "fits a BIGINT"),
        (np.array([2**63 - 1] * 2), "at most 9223372036854775807"),
        ([1, 2**63 - 2], "at most 9223372036854775807"),
        ([1], "fewer weights"),
        ([1, 2, 3], "more weights"),
    ],
)
def test_a_bad_weight_adds_nothing(weights, message):
    sketch = summary([7], 10)
    with pytest.raises(SketchError, match=message):
        sketch.update([7, 7], weights=weights)
    assert sketch == summary([7], 10)


def test_rows_of_no_weight_leave_a_sketch_empty():
    sketch = MisraGries()
    sketch.update(["a", "b"], weights=[0, None])
    sketch.add("c", 0)
    with pytest.raises(UnsupportedValueError, match="negative"):
        sketch.add("d", -1)
    assert sketch.to_bytes() == MisraGries().to_bytes()
