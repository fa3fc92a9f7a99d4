import json
from collections import Counter

import pytest

from spark_sketches.errors import InputError
from spark_sketches.inputs import InputWarning, ReadOptions, read_input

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


def test_equal_numbers_are_one_value_and_strings_stay_as_written(spark, write):
    spellings = {
        "1001": ["1001", "1001.0", "1001.00 ", "1.001E3", "1.001e+3", "10010e-1", '"1001"'],
        "9007199254740993": ["9007199254740993.0"],
        "0": ["-0.0"],
        "1.5": ["1.50"],
        "1.0E300": ["1e300"],
        "1001.0": ['"1001.0"'],
        'a": 1.0, "': ['"a\\": 1.0, \\""'],
        '{"a":[1,2.5]}': ['{"a": [1.0, 2.5]}'],
        None: ["-999.0"],
    }
    text = "".join(f'{{"id": {each}}}\n' for written in spellings.values() for each in written)
    rows = read_input(spark, write("a.jsonl", text), ReadOptions(schema="id STRING", null_values=["-999.0"]))
    assert Counter(row.id for row in rows.collect()) == {key: len(each) for key, each in spellings.items()}
