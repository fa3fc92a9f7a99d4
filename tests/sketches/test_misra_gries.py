from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_sketches import MisraGries, ParameterError, UnsupportedValueError, from_bytes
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
    truth = Counter(stream)
    assert sketch.estimate() == len(stream)
    assert len(sketch.top_items()) < sketch.k
    for value in [*truth, -1]:
        _, lower, upper = sketch.item_bounds(value)
        assert lower <= truth[value] <= upper <= lower + len(stream) / sketch.k
    listed = {item for item, _, _ in sketch.top_items()}
    assert listed >= {value for value, count in truth.items() if count > len(stream) / sketch.k}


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
