import json
from collections import Counter
from decimal import Decimal

import pytest

from spark_sketches.errors import InputError
from spark_sketches.inputs import InputWarning, ReadOptions, read_input
from spark_sketches.spark_support.versions import keeps_json_as_written, plan_text
from spark_sketches.workflows import Measure, count

OBJECTS = [{"id": 7, "city": "Zürich"}, {"id": "007", "city": ""}, {"id": 2**70}, {"id": 1.5, "city": None}]
FILLER = '{"id": 1, "nested": {"late": 1}}\n' * 3000


@pytest.mark.parametrize(
    "row", ['{"id": 2', '{"id": 2}{"id": 3}', "42", "null", '{"id": 2}]', '[{"id": 2}, 3]']
)
def test_a_malformed_line_fails(spark, write, failure, row):
    path = write("a.jsonl", f'{{"id": 1}}\n{row}\n')
    message = failure(read_input(spark, path).count)
    assert message.startswith(f"{path}, row 2: not valid JSON")
    assert row in message


def test_skipping_drops_lines_but_never_a_whole_document(spark, write, failure):
    skip = ReadOptions(malformed="skip")
    with pytest.warns(InputWarning, match="Skipped 1 malformed"):
        assert read_input(spark, write("a.jsonl", FILLER + "{oops\n"), skip).count() == 3000
    path = write("cut.json", json.dumps(OBJECTS)[:-9])
    assert failure(lambda: read_input(spark, path, skip)).startswith(path)


def test_a_needed_key_may_first_appear_past_the_head(spark, write):
    frame = read_input(spark, write("a.jsonl", FILLER + '{"Late": "x"}\n'), columns=["late"])
    assert [row.late for row in frame.where("late IS NOT NULL").collect()] == ["x"]
    with pytest.raises(InputError, match=r"b\.jsonl has no column 'late'"):
        read_input(spark, write("b.jsonl", FILLER), columns=["late"])


def test_a_schema_gives_types_and_vouches_for_absent_keys(spark, write):
    options = ReadOptions(schema="id BIGINT, user STRUCT<`a b`: INT>, absent DATE")
    path = write("a.jsonl", '{"id": 7, "user": {"a b": 1}}\n{"id": "7"}\n')
    rows = read_input(spark, path, options, columns=["absent"]).collect()
    assert rows == [(7, (1,), None), (7, None, None)]


@pytest.mark.parametrize("filler", ["", FILLER], ids=["small", "large"])
def test_equal_numbers_are_one_value_with_all_their_digits_and_strings_stay_as_written(spark, write, filler):
    numbers = {
        "1001": ["1001", "1001.0", "1001.00 ", "1.001E3", "1.001e+3", "10010e-1", '"1001"'],
        "1000": ["1000.0"],
        "9007199254740993": ["9007199254740993.0"],
        "0": ["-0.0"],
        "1.5": ["1.50", "15e-1"],
        "1.0E-5": ["0.00001"],
        "1.0E300": ["1e300"],
        "1234567890123456.78": ["1234567890123456.78", "1234567890123456.780"],
        "1234567890123456.79": ["1234567890123456.79"],
        "1.00000000000000001": ["1.00000000000000001"],
        "-Infinity": ["-Infinity"],
        None: ["-999.0", "NaN"],
    }
    others = {
        ("word", "1001.0"): '"1001.0"',
        ("word", 'a": 1.0, NaN "'): '"a\\": 1.0, NaN \\""',
        ("nested", '{"a":[1,2.5]}'): '{"a": [1.0, 2.5]}',
    }
    lines = [f'{{"n": {each}}}' for written in numbers.values() for each in written]
    lines += [f'{{"{key}": {written}}}' for (key, _), written in others.items()]
    path = write("a.jsonl", '\ufeff{"n": 1001.0, "word": "1.50"}\n' + filler + "\n".join(lines) + "\n\x1a")
    options = ReadOptions(schema="n STRING, word STRING", null_values=["-999.0", "NaN"])
    frame = read_input(spark, path, options, columns=["n"])
    is_fast = bool(filler) and keeps_json_as_written(spark)
    assert ("FileScan json" in plan_text(frame)) == is_fast
    first, *rows = [row for row in frame.collect() if not row.asDict().get("id")]
    assert (first.n, first.word) == ("1001", "1.50")
    assert Counter(row.n for row in rows[: -len(others)]) == {key: len(each) for key, each in numbers.items()}
    assert [(key, row[key]) for (key, _), row in zip(others, rows[-len(others) :], strict=True)] == [*others]


@pytest.mark.parametrize("filler", ["", '{"paid": 0, "order": {"paid": 0}}\n' * 3000], ids=["small", "large"])
def test_a_sum_keeps_every_digit(spark, write, filler):
    lines = (f'{{"paid": {each}, "order": {{"paid": {each}}}}}\n' for each in ("1234567890123456.78", "0.01"))
    rows = read_input(spark, write("a.jsonl", filler + "".join(lines)), columns=["paid", "order.paid"])
    sums = {"flat": Measure("paid", "sum"), "nested": Measure("order.paid", "sum")}
    row = count(rows, measures=sums).first()
    assert row.flat == row.nested == Decimal("1234567890123456.79")


def test_a_long_number_fits_a_nested_double(spark, write):
    path = write("a.jsonl", '{"at": {"x": 0.10000000000000001}}\n')
    assert read_input(spark, path, ReadOptions(schema="at STRUCT<x: DOUBLE>")).first().at.x == 0.1


@pytest.mark.parametrize(
    "row", ['{"id": 2', '{"id": 2}{"id": 3}', '{"id": 2}, {"id": 3}', '{"to": "b", oops}']
)
def test_no_filter_hides_a_malformed_line_of_a_large_file(spark, write, failure, row):
    path = write("a.jsonl", f'{{"to": "a"}}\n{FILLER}{row}\n')
    frame = read_input(spark, path, ReadOptions(schema="to STRING"), columns=["id"])
    for query in (frame, frame.where("id = '1'"), frame.where("to = 'a'")):
        assert failure(query.count).startswith(f"{path}: not valid JSON")


def test_two_paths_into_one_object_of_a_large_file(spark, write):
    path = write("a.jsonl", '{"at": {"x": 1, "y": 2.50}} \n' * 3000)
    rows = read_input(spark, path, columns=["at.x", "at.y"]).select("`at.x`", "`at.y`")
    assert Counter(rows.collect()) == {("1", "2.5"): 3000}


def test_every_column_of_a_large_file_spells_numbers_as_a_small_file_does(spark, write):
    numbers = [
        "0.001",
        "0.0001",
        "-0.0005",
        "10.0001",
        "1234567.5",
        "12345678.5",
        "7.10",
        "70",
        "7e1",
        "-0.5",
    ]
    lines = "".join(f'{{"a": {each}, "b": {each}, "c": {each}}}\n' for each in numbers)
    small = {row.a for row in read_input(spark, write("small.jsonl", lines)).collect()}
    assert set(read_input(spark, write("large.jsonl", lines * 300)).collect()) == {
        (each,) * 3 for each in small
    }


def test_a_key_that_is_respelled_past_the_head_is_never_null(spark, write, failure):
    path = write("a.jsonl", FILLER + '{"nested": {"ID": 2}}\n{"ID": 3}\n')
    if keeps_json_as_written(spark):
        assert "spells the key 'id' in another way" in failure(read_input(spark, path, columns=["id"]).count)
    rows = read_input(spark, path, ReadOptions(malformed="skip"), columns=["id"])
    assert Counter(row.id for row in rows.collect()) == {"1": 3000, None: 1, "3": 1}


@pytest.mark.parametrize(
    ("start", "records"), [('{"data": [\n', 2), ('{"n": 1, "data": [', 2), ('{"data": [\n', 9000)]
)
def test_a_document_that_wraps_its_records_is_named_as_the_cause(spark, write, start, records):
    path = write("a.json", start + ",\n".join(['{"id": 1}'] * records) + "\n]}\n")
    with pytest.raises(InputError, match=r"has no column 'id'.*wraps an array of records"):
        read_input(spark, path, columns=["id"])


def test_an_array_with_a_record_on_each_line(spark, write):
    assert read_input(spark, write("a.json", '[{"id": 1},\n{"id": 2}\n,{"id": 3}]\n')).collect() == list(
        zip("123")
    )
