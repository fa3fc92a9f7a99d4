import json

import pyarrow as pa
import pytest
from pyarrow import parquet

from spark_sketches.errors import InputError
from spark_sketches.inputs import ReadOptions, read_input, read_stream
from spark_sketches.workflows import TimeBucket, count

EVENTS = [
    {"at": {"epoch": 1709251200.5 + 86400 * (index % 2)}, "user": {"id": index % 5, "geo": {"country": "FR"}}}
    for index in range(10)
]
LINES = "".join(json.dumps(each) + "\n" for each in EVENTS)
PATHS = ["User.ID", "user.geo.country", "at.epoch"]


@pytest.fixture(params=["json", "parquet"])
def events(request, write, tmp_path):
    if request.param == "json":
        return write("events.jsonl", LINES)
    parquet.write_table(pa.Table.from_pylist(EVENTS), tmp_path / "events.parquet")
    return str(tmp_path / "events.parquet")


@pytest.mark.parametrize("columns", [PATHS, None], ids=["named", "not named"])
def test_a_path_is_counted_grouped_by_and_read_as_a_time(spark, counts, events, columns):
    data = read_input(spark, events, columns=columns)
    result = count(data, PATHS[0], by=PATHS[1], bucket=TimeBucket(PATHS[2]))
    assert result.columns[:2] == ["day", "user.geo.country"]
    assert counts(result) == {"2024-03-01 FR": 5, "2024-03-02 FR": 5}


def test_a_mistyped_path_is_refused(spark, events):
    with pytest.raises(InputError, match=r"events\.\w+ has no column .*Did you mean '(user\.)?id'"):
        read_input(spark, events, columns=["user.idd"])
    with pytest.raises(InputError, match="idd"):
        count(read_input(spark, events), "user.idd")


def test_flat_keys_maps_and_options(spark, write, tmp_path):
    write("in/a.jsonl", '{"user.id": 1}\n{"user": {"ID": 2.0}}\n{"user": {"id": "NA"}}\n{"user": 4}\n')
    write("in/b.csv", "user.id\n5\n")
    labels = pa.array([[("id", "6")], [("id", "NA")]], pa.map_(pa.string(), pa.string()))
    parquet.write_table(pa.table({"user": labels}), tmp_path / "c.parquet")
    options = ReadOptions(schema="`user.id` INT", null_values=["NA"])

    def ids(path):
        rows = read_input(spark, str(tmp_path / path), options, columns=["user.id"]).collect()
        return sorted(row["user.id"] or 0 for row in rows)

    assert ids("in") == [0, 0, 1, 2, 5]
    assert ids("c.parquet") == [0, 6]


def test_a_stream_stops_at_a_file_that_lacks_the_path(spark, folder, write, drain, failure):
    write("in/a.jsonl", LINES)
    frame = read_stream(spark, folder, columns=["user.id"]).select("`user.id`")
    assert drain(frame) == {(str(id),): 2 for id in range(5)}
    path = write("in/b.jsonl", '{"user": {"name": "ann"}}\n')
    assert failure(lambda: drain(frame)).startswith(f"{path} has no column 'user.id'")
