"""Values are the same exactly when count(DISTINCT) says so, however they arrive."""

import datetime as dt
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from spark_sketches import CVM, HyperLogLog, KMin, LossyCounter, MisraGries, UnsupportedValueError
from spark_sketches.encoding.xxh64 import hash_strings, hash_words, portable_hash_bytes
from tests.sketches.support import filled, repeatable

UTC = dt.timezone.utc
MOMENTS = [dt.datetime(2013, 3, 10, 2, 30), dt.datetime(1969, 12, 31, 23, 59, 59)]
PAIR = pa.struct([("n", pa.int16()), ("s", pa.string())])

# Python values, and the Arrow types that can hold them.
COLUMNS = {
    "small integers": ([0, 1, 127], [pa.int8(), pa.uint8(), pa.int16(), pa.int32(), pa.uint64(), pa.int64()]),
    "wide integers": ([-(2**63), 2**63 - 1, 2**53, 2**53 + 1, -1], [pa.int64()]),
    "floats": ([0.0, 1.5, -2.25, float("inf")], [pa.float32(), pa.float64()]),
    "booleans": ([True, False], [pa.bool_()]),
    "strings": (["", "a", "é漢😀", "x" * 200, "\0b"], [pa.string(), pa.large_string(), pa.string_view()]),
    "binaries": ([b"", b"\x00\x01", b"\xff"], [pa.binary(), pa.large_binary(), pa.binary_view()]),
    "fixed binaries": ([b"ab", b"cd"], [pa.binary(2)]),
    "decimals": (
        [Decimal("1.5"), Decimal("-100"), Decimal("0")],
        [pa.decimal32(6, 1), pa.decimal128(10, 2), pa.decimal128(38, 30), pa.decimal256(60, 40)],
    ),
    "wide decimals": ([Decimal("9" * 36 + ".25"), Decimal(-(2**63) - 1), Decimal(7)], [pa.decimal128(38, 2)]),
    "dates": ([dt.date(1, 1, 1), dt.date(1969, 12, 31), dt.date(9999, 12, 31)], [pa.date32(), pa.date64()]),
    "local timestamps": (MOMENTS, [pa.timestamp(unit) for unit in ("s", "ms", "us", "ns")]),
    "instants": (
        [moment.replace(tzinfo=UTC) for moment in MOMENTS],
        [pa.timestamp("us", "UTC"), pa.timestamp("ns", "Asia/Tokyo")],
    ),
    "times": ([dt.time(0), dt.time(23, 59, 59)], [pa.time32("s"), pa.time64("us"), pa.time64("ns")]),
    "durations": ([dt.timedelta(0), dt.timedelta(days=-3, seconds=1)], [pa.duration("s"), pa.duration("ns")]),
    "arrays": (
        [[], [None], [1], [1, None], [1, 2], [2, 1]],
        [pa.list_(pa.int8()), pa.large_list(pa.int64()), pa.list_view(pa.int32())],
    ),
    "fixed arrays": ([["a", "bc"], ["ab", "c"]], [pa.list_(pa.string(), 2)]),
    "structs": ([(1, "a"), (1, None), (None, None), (None, ""), (2, "a")], [PAIR]),
    "arrays of structs": ([[(1, "a"), None], [(1, "a")], []], [pa.list_(PAIR)]),
    "arrays of arrays": ([[[1], [2]], [[1, 2]], [[]], [None], []], [pa.list_(pa.list_(pa.int64()))]),
}
every_column = pytest.mark.parametrize(("values", "types"), COLUMNS.values(), ids=COLUMNS)


def kmin_of(values):
    """Its bytes are the value class and every hash."""
    return filled(KMin(), values)


def kmin_by_add(values):
    sketch = KMin()
    for value in values:
        sketch.add(value)
    return sketch


@every_column
def test_python_and_arrow_agree(values, types):
    expected = kmin_by_add(values)
    assert expected.estimate() == len(values)
    assert kmin_of(values) == kmin_of(iter([None, *values])) == expected
    for arrow_type in types:
        array = pa.array([None, *values, None], arrow_type)
        assert kmin_of(array) == kmin_by_add(array) == expected, arrow_type
        assert kmin_of(pa.chunked_array([array[:2], array[:0], array[2:]])) == expected, arrow_type
        # Long enough for the vectorized hash.
        assert kmin_of(pa.concat_arrays([array] * 300)) == expected, arrow_type


@every_column
def test_a_slice_counts_only_its_own_values(values, types):
    for arrow_type in types:
        array = pa.array([values[0], None, *values[1:], values[0]], arrow_type)
        assert kmin_of(array[1:-1]) == kmin_of(values[1:]), arrow_type


@every_column
def test_dictionaries_and_runs_count_their_values(values, types):
    for arrow_type in types:
        indices = pa.array([None, 0, *range(2, len(values) + 1)])
        unused_first = pa.DictionaryArray.from_arrays(indices, pa.array([None, *values], arrow_type))
        assert kmin_of(unused_first) == kmin_of(values[1:]), arrow_type
    array = pa.array([None, *values], types[0])
    runs = pa.RunEndEncodedArray.from_arrays(list(range(2, 2 * len(array) + 1, 2)), array)
    assert kmin_of(runs) == kmin_of(values)


@every_column
def test_pandas_agrees(values, types):
    assert kmin_of(pd.Series([*values, None], dtype=object)) == kmin_of(values)
    assert kmin_of(pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, types[0])))) == kmin_of(values)


@every_column
def test_kept_values_come_back(values, types):
    sample = CVM()
    sample.update(pa.array(values, types[-1]))
    assert len(sample.sample()) == len(values)
    assert all(value in values for value in sample.sample())


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (np.array([1, 2], np.uint8), [1, 2]),
        (np.array([1, 2], ">i4"), [1, 2]),
        (np.arange(6)[::-2], [1, 3, 5]),
        (np.array([1.5], np.float16), [1.5]),
        (np.array([0.1], np.float32), [float(np.float32(0.1))]),
        (np.array([np.nan]), [float("nan")]),
        (np.array([True]), [True]),
        (np.array(["a", "bc"]), ["a", "bc"]),
        (np.array([b"a"]), [b"a"]),
        (np.array(["2013-01-02", "NaT"], "datetime64[D]"), [dt.date(2013, 1, 2)]),
        (np.array(MOMENTS, "datetime64[ns]"), MOMENTS),
        (np.array([3], "timedelta64[s]"), [dt.timedelta(seconds=3)]),
        (np.array(["2013-02", "NaT"], "datetime64[M]"), [dt.date(2013, 2, 1)]),
        (np.array([*MOMENTS[:1], "NaT"], "datetime64[m]"), MOMENTS[:1]),
        (np.array(MOMENTS[:1], "datetime64[30s]"), MOMENTS[:1]),
        (np.array([3], "datetime64[2D]"), [dt.date(1970, 1, 7)]),
        (np.array([3, "NaT"], "timedelta64[D]"), [dt.timedelta(days=3)]),
        (np.array([10**6], "timedelta64[ps]"), [dt.timedelta(microseconds=1)]),
        (np.ma.array([1, 2], "timedelta64[h]", mask=[False, True]), [dt.timedelta(hours=1)]),
        (np.ma.array([1, 2], mask=[False, True]), [1]),
        (pd.Series([2**53 + 1, None], dtype="Int64"), [2**53 + 1]),
        (pd.Series(["a", None], dtype="string"), ["a"]),
        (pd.Series(pd.Categorical(["a"], ["a", "unused"])), ["a"]),
        (pd.Series([*MOMENTS, pd.NaT]), MOMENTS),
        (pd.Index([4, 5]), [4, 5]),
        (pd.MultiIndex.from_tuples([(1, "a"), (1, "b")]), [(1, "a"), (1, "b")]),
        (pd.Series([0, 7], dtype="Sparse[int]"), [0, 7]),
        (pd.Series(np.array([1, 2], ">i4")), [1, 2]),
    ],
    ids=lambda column: str(getattr(column, "dtype", "")),
)
def test_numpy_and_pandas_types_agree(column, values):
    assert kmin_of(column) == kmin_by_add(column) == kmin_of(values)


@pytest.mark.parametrize("wrap", [pd.Series, pd.Index, lambda values: pd.Series(values).array])
def test_nan_is_null_in_pandas(wrap):
    assert kmin_of(wrap([1.5, np.nan])) == kmin_of([1.5])


@pytest.mark.parametrize(
    "alike",
    [
        [0.0, -0.0],
        [float("nan"), -float("nan"), struct.unpack("<d", b"\x01\0\0\0\0\0\xf8\x7f")[0]],
        [Decimal("1.5"), Decimal("1.500"), Decimal("15e-1")],
        [Decimal("0"), Decimal("-0.00")],
        [Decimal("1e3"), Decimal("1000.0")],
        [[0.0], [-0.0]],
        [
            dt.datetime(2020, 1, 1, 9, tzinfo=dt.timezone(dt.timedelta(hours=9))),
            dt.datetime(2020, 1, 1, tzinfo=UTC),
        ],
    ],
    ids=str,
)
def test_spellings_of_one_value_count_once(alike):
    assert kmin_by_add(alike) == kmin_of(pa.array(alike)) == kmin_of(alike[:1])


@repeatable(examples=60)
@given(
    st.lists(st.tuples(st.none() | st.text(max_size=2), st.lists(st.none() | st.integers(-2, 2), max_size=2)))
)
def test_nested_values_are_distinct_when_python_says_so(rows):
    array = pa.array(rows, pa.struct([("s", pa.string()), ("a", pa.list_(pa.int8()))]))
    assert kmin_of(array).merge(kmin_of(rows)).estimate() == len(set(map(repr, rows)))


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([{"a": 1}], "map"),
        (pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())), "map"),
        (pa.array([(1, 2, 3)], pa.month_day_nano_interval()), "month_day_nano"),
        ([{1}], "set"),
        ([1j], "complex"),
        (np.array([1j]), "complex"),
        ([2**63], "64-bit"),
        (np.array([2**63], np.uint64), "64-bit"),
        ([1, 1.0], "float values together with integer"),
        ([1, True], "boolean values together with integer"),
        (["a", b"a"], "binary values together with string"),
        ([(1,), (1, 2)], "together with"),
        ([MOMENTS[0], MOMENTS[0].replace(tzinfo=UTC)], "timestamp values together with timestamp_ntz"),
        (["\ud800"], "not valid Unicode"),
        ([Decimal("NaN")], "not a number"),
        ([Decimal("1e999999999")], "38 digits"),
        ([Decimal("1" * 39)], "38 digits"),
        (np.array([1], "datetime64[ns]"), "microseconds"),
        (np.array([1], "datetime64[ps]"), "microseconds"),
        (np.array([2**40], "timedelta64[D]"), "microseconds"),
        (np.array([1], "timedelta64[M]"), r"type timedelta64\[M\]"),
        (pd.Series([1j]), "complex"),
        (pd.Series([1, "a"], dtype="category"), "string values together with integer"),
        ([pd.Timestamp(1)], "microseconds"),
        ([dt.time(1, tzinfo=UTC)], "time zone"),
        ([nested(33)], "at most 32"),
        (pa.array([nested(33)]), "at most 32"),
        ([(1,) * 4097], "at most 4096 fields"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_refusals_name_the_cause(values, message):
    with pytest.raises(UnsupportedValueError, match=message):
        kmin_of(values)


def test_values_at_the_limits_are_taken():
    assert kmin_of([nested(32)]) == kmin_of(pa.array([nested(32)]))
    assert kmin_of([(1,) * 4096]).estimate() == 1


@pytest.mark.parametrize("keeper", [CVM, MisraGries])
def test_only_sketches_that_keep_values_limit_their_length(keeper):
    longest, sketch = "x" * 2**20, keeper()
    sketch.add(longest)
    for too_long in (lambda: sketch.add(longest + "x"), lambda: sketch.update(["a", longest + "x"])):
        with pytest.raises(UnsupportedValueError, match="none over 1048576 bytes"):
            too_long()
    assert keeper.from_bytes(sketch.to_bytes()).estimate() == 1
    assert kmin_of([longest + "x"]).estimate() == 1


def events_in(values):
    return filled(LossyCounter(rate=1), values).estimate()


def test_an_event_may_be_of_any_type():
    assert events_in([{"a": 1}, 1, "1", None, object()]) == 4
    assert events_in(np.array([1, "NaT", 1], "timedelta64[M]")) == 2
    assert events_in(pd.Series([1, "a", None], dtype="category")) == 2


@every_column
def test_events_are_counted_in_every_arrow_type(values, types):
    for arrow_type in types:
        assert events_in(pa.array([None, *values, None], arrow_type)) == len(values), arrow_type


def test_integer_widths_merge():
    narrow, wide = HyperLogLog(), HyperLogLog()
    narrow.update(np.arange(1, 101, dtype=np.int32))
    wide.update(np.arange(1, 101, dtype=np.int64))
    assert narrow.merge(wide).estimate() == 100


@pytest.mark.parametrize("seed", [0, 59, 2**64 - 1])
def test_our_xxh64_is_the_library_s(seed):
    random = np.random.default_rng(1)
    # 256 of a length take the vectorized path, and the lone long ones the other.
    strings = [random.bytes(length) for length in [*list(range(100)) * 257, *range(100, 300)]]
    expected = [xxhash.xxh64_intdigest(string, seed) for string in strings]
    assert hash_strings(pa.array(strings, pa.large_binary())[3:], seed).tolist() == expected[3:]
    assert [portable_hash_bytes(string, seed) for string in strings[-300:]] == expected[-300:]
    words = np.array([0, -1, -(2**63), *random.integers(2**63, size=50)])
    expected = [xxhash.xxh64_intdigest(word.tobytes(), seed) for word in words.astype("<i8")]
    assert hash_words(words, seed).tolist() == expected
