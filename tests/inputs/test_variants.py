"""The batch and the stream reader are held to one table of files."""

from collections import Counter

import pytest

from spark_sketches.inputs import read_input, read_stream
from spark_sketches.inputs.csv.rows import CsvReader
from tests.inputs.variants import CSV, HEADER, JSON, REFUSED, ROWS

NOT_AS_THE_FIRST = {
    "backslash.csv",
    *(name for name in CSV | JSON if name.startswith(("utf", "two-windows"))),
}


@pytest.fixture(params=["batch", "stream"])
def read(request, spark, folder, write, drain):
    """The rows of a clean file and of further ones, which a stream meets only once it runs."""

    def read(first, files, columns):
        write(f"in/variant=a/{first[0]}", first[1])
        stream = read_stream(spark, folder, columns=columns) if read.is_stream else None
        for name, content in files.items():
            write(f"in/variant={name}/{name}", content)
        frame = stream or read_input(spark, folder, columns=columns)
        frame = frame.select("variant", *(name for name in frame.columns if name != "variant"))
        return drain(frame) if read.is_stream else Counter(map(tuple, frame.collect()))

    read.is_stream = request.param == "stream"
    return read


@pytest.mark.parametrize("variants", [CSV, JSON], ids=["csv", "json"])
@pytest.mark.slow
def test_files_as_people_save_them_give_the_clean_rows(read, variants):
    first, *others = variants.items()
    # A stream takes its encoding and its way of escaping quotes from the files that it starts with.
    files = {name: content for name, content in others if not (read.is_stream and name in NOT_AS_THE_FIRST)}
    found = read(first, files, HEADER[:2])
    assert found == Counter(
        (name, key, city, None if name.startswith("two-") else note)
        for name in ["a", *files]
        for key, city, note in ROWS
    )


@pytest.mark.parametrize("read", ["stream"], indirect=True)
@pytest.mark.parametrize("name", ["utf16.txt", "utf32.jsonl"])
def test_a_stream_in_a_wide_encoding(read, name):
    content = (CSV | JSON)[name]
    assert read((name, content), {name: content}, ["id"]) == Counter(
        (each, *row) for each in ("a", name) for row in ROWS
    )


@pytest.mark.slow
@pytest.mark.parametrize("breaks", [False, True], ids=["lines", "multiline"])
def test_large_files_as_people_save_them_give_the_clean_rows(spark, write, folder, monkeypatch, breaks):
    of = CsvReader.of
    monkeypatch.setattr(CsvReader, "of", lambda *found: of(*found[:4], False, None))
    names = [name for name in CSV if breaks or not name.startswith(("utf", "packed", "mac"))]
    if breaks:
        names.remove("spaced-quotes.csv")  # Spark's reader sees a quote after a space only if it trims.
    for name in names:
        content = CSV[name].encode() if isinstance(CSV[name], str) else CSV[name]
        write(
            f"in/variant={name}/{name}", content if breaks else content.replace(b"two\nlines", b"two lines")
        )
    rows = read_input(spark, folder, columns=HEADER[:2]).select("variant", *HEADER).collect()
    assert Counter(map(tuple, rows)) == Counter(
        (
            name,
            key,
            city,
            None if name.startswith("two-") else note and note.replace("\n", "\n" if breaks else " "),
        )
        for name in names
        for key, city, note in ROWS
    )


@pytest.mark.parametrize("read", ["stream"], indirect=True)
def test_a_stream_names_another_way_of_escaping_quotes(read, failure):
    files = {"backslash.csv": CSV["backslash.csv"]}
    assert "`escape`" in failure(lambda: read(("a.csv", CSV["clean.csv"]), files, ["id"]))


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_in_another_encoding_is_refused(read, failure, name):
    content, problem = REFUSED[name]
    first = ("a.csv", "id,city\n1,a\n") if name.endswith("csv") else ("a.jsonl", '{"id": 1}\n')
    message = failure(lambda: read(first, {name: content}, ["id"]))
    assert name in message
    assert problem in message
    assert "`encoding`" in message
