import gzip
import json
from collections import Counter

import pytest

from spark_sketches.errors import InputError
from spark_sketches.inputs import InputWarning, ReadOptions, read_input

OBJECTS = [{"id": 7, "city": "Zürich"}, {"id": "007", "city": ""}, {"id": 2**70}, {"id": 1.5, "city": None}]
EXPECTED = Counter([("7", "Zürich"), ("007", ""), (str(2**70), None), ("1.5", None)])
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in OBJECTS)
FILLER = '{"id": 1, "nested": {"late": 1}}\n' * 3000

VARIANTS = {
    "clean.jsonl": LINES,
    "unnamed.txt": "\n" + LINES.replace("\n", "\r\n\r\n"),
    "bom.jsonl": LINES.encode("utf-8-sig"),
    "utf16.jsonl": LINES.encode("utf-16"),
    "windows.jsonl": LINES.encode("cp1252"),
    "array.json": json.dumps(OBJECTS),
    "indented-array.json": json.dumps(OBJECTS, indent=2),
    "indented-objects.json": "\n".join(json.dumps(each, indent=2) for each in OBJECTS),
    "shouting.jsonl": LINES.replace('"id"', '" ID"', 2),
    "packed.jsonl.gz": gzip.compress(LINES.encode()),
}


def test_files_as_people_save_them_give_the_clean_rows_as_text(spark, write, tmp_path):
    for name, content in VARIANTS.items():
        write(f"variant={name}/{name}", content)
    frame = read_input(spark, str(tmp_path), columns=["id", "city"])
    assert frame.columns == ["id", "city", "variant"]
    found = {name: Counter() for name in VARIANTS}
    for *row, variant in frame.collect():
        found[variant][tuple(row)] += 1
    assert found == dict.fromkeys(VARIANTS, EXPECTED)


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
