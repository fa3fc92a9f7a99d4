"""Rows answered at once get the answers, and the errors, that they would get one by one."""

import datetime as dt
import random
from decimal import Decimal

import pyarrow as pa
import pytest
from pyspark.sql.pandas.types import to_arrow_type

from spark_sketches import (
    CVM,
    PCSA,
    FormatError,
    HyperLogLog,
    KMin,
    MergeError,
    MisraGries,
    Morris,
    ParameterError,
)
from spark_sketches.spark.sql.registry import FUNCTIONS
from spark_sketches.spark.sql.vectorized.batch_questions import answer_batch, answer_small
from spark_sketches.spark.sql.vectorized.small_sketches import MAX_MEMBERS
from tests.spark.support import built

ROWS = 160
BY_NAME = {function.name.removeprefix("sketch_"): function for function in FUNCTIONS}
SETS = [("bounds", 0.5), ("describe",), ("intersection",), ("difference", 0.9), ("jaccard",)]
CALLS = {
    HyperLogLog: SETS,
    PCSA: SETS,
    KMin: SETS,
    CVM: [*SETS, ("sample",)],
    MisraGries: [("bounds",), ("describe",), ("top_items",), ("top_items", 0), ("top_items", 3)],
}
VALUES = {
    "integers": lambda n: (-3) ** (n % 40) + n,
    "strings": lambda n: "é" * (n % 7) + str(n)[1:],
    "binaries": lambda n: bytes([255 - n % 256] * (n % 3)),
    "dates": lambda n: dt.date(2024, 1, 1) + dt.timedelta(n),
    "decimals": lambda n: Decimal(n) / 4,
    "structs": lambda n: (n / 2, [str(n)]),
}


def check(name, *columns):
    """Returns how many rows were answered at once."""
    function = BY_NAME[name]
    result = to_arrow_type(function.result)
    # A slice, whose offsets do not start at zero.
    arrays = [pa.array([column[0], *column])[1:] for column in columns]
    assert answer_batch(function.body, arrays, result) == pa.array(list(map(function.body, *columns)), result)
    at_once = answer_small(function.body, arrays, result)
    return len(at_once[0]) if at_once else 0


def check_all(kind, a, b):
    return min(
        check(name, *[a, b][: BY_NAME[name].signature.required], *([value] * len(a) for value in parameters))
        for name, *parameters in CALLS[kind]
    )


@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize("kind", CALLS)
def test_small_sketches_among_nulls_and_empty_and_full_ones(kind, values):
    choose = random.Random(5)

    def cell():
        numbers = choose.choices(range(60), k=choose.choice([0, 1, 2, 5, 5, 9, 12, 12, 13, 70]))
        sketch = built(kind(4 if kind in (HyperLogLog, PCSA) else 12), [VALUES[values](n) for n in numbers])
        return sketch.to_bytes() if choose.random() < 0.95 else None

    a, b = ([cell() for _ in range(ROWS)] for _ in "ab")
    assert ROWS / 3 < check_all(kind, a, b) < ROWS


@pytest.mark.parametrize("kind", CALLS)
def test_the_most_members_that_are_read_at_once(kind):
    sizes = [MAX_MEMBERS, MAX_MEMBERS + 1, 1] * 40
    a, b = (
        [built(kind(), range(start * row, start * row + size)).to_bytes() for row, size in enumerate(sizes)]
        for start in (0, 3)
    )
    assert check_all(kind, a, b) == 80


def test_sketches_unlike_their_neighbours():
    usual = built(CVM(), range(50)).to_bytes()
    others = [CVM(seed=1), CVM(9), CVM(coins="random"), KMin(), KMin(hash="pairwise"), Morris(seed=1)]
    cells = [usual] * ROWS + [built(other, range(3)).to_bytes() for other in others]
    assert check("describe", [*cells, built(CVM(), ["a"]).to_bytes()]) == ROWS
    assert check("bounds", [cells[-2]] * ROWS) == 0


def test_strings_that_are_not_utf8():
    text = pa.array([b"\xff", b"a"]).view(pa.string())
    assert check("sample", [built(CVM(), text).to_bytes()] * ROWS) == ROWS


def test_parameters_that_differ_by_row():
    assert check("top_items", [built(MisraGries(), range(9)).to_bytes()] * ROWS, list(range(ROWS))) == 0


def test_errors_are_those_of_a_single_row():
    def ask(name, *columns):
        answer_batch(BY_NAME[name].body, list(map(pa.array, columns)), to_arrow_type(BY_NAME[name].result))

    cells = [built(KMin(), range(9)).to_bytes()] * ROWS
    reseeded = built(KMin(seed=1), range(9)).to_bytes()
    with pytest.raises(FormatError, match="checksum"):
        ask("bounds", [*cells, cells[0][:-4] + bytes(4)])
    for theirs in ([*cells[1:], reseeded], [reseeded] * ROWS):
        with pytest.raises(MergeError, match="different seeds"):
            ask("jaccard", cells, theirs)
    for confidence in (2.0, None, [0.5]):
        with pytest.raises(ParameterError, match="confidence must be"):
            ask("bounds", cells, [confidence] * ROWS)
