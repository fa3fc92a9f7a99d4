import csv
import random
import sys
from collections import Counter

import pytest

from spark_sketches.errors import InputError, ParameterError
from spark_sketches.inputs import InputWarning, ReadOptions, read_input
from spark_sketches.spark_support.storage import HEAD_BYTES
from spark_sketches.spark_support.versions import is_spark_3
from tests.inputs.variants import table
from tests.spark.support import settings

# Longer than the head that the driver inspects.
FILLER = "".join(f"{index},filler\n" for index in range(8000))


def rows_of(frame, *names):
    return Counter(map(tuple, frame.select(*names or frame.columns).collect()))


@pytest.mark.filterwarnings("ignore:Column .* holds both")
@pytest.mark.parametrize("large", [False, True])
def test_random_tables_are_read_as_pythons_csv_wrote_them(spark, write, request, large):
    if large:
        request.getfixturevalue("as_large")
    rng = random.Random(5)
    rows = [
        [str(i), *("".join(rng.choices('a,"\n é\\', k=rng.randrange(6))) for _ in "ab")] for i in range(6000)
    ]
    path = write("random.csv", table(rows=rows) + '-1,5" nail,6"\n-2,"x\ny",z\n')
    rows += [["-1", '5" nail', '6"'], ["-2", "x\ny", "z"]]
    with settings(spark, {"spark.sql.files.maxPartitionBytes": "30000"}):
        assert rows_of(read_input(spark, path, ReadOptions(keep_empty=True))) == Counter(map(tuple, rows))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_large_files_are_split_among_tasks(spark, write, as_large, encoding):
    path = write("big.csv", ("id,näme\n" + FILLER + '1,"€,"\n').replace("\n", "\r\n").encode(encoding))
    with settings(spark, {"spark.sql.files.maxPartitionBytes": "50001"}):
        frame = read_input(spark, path)
        assert frame.rdd.getNumPartitions() > 1
        assert rows_of(frame, "näme") == {("filler",): 8000, ("€,",): 1}


def test_large_files_with_different_titles(spark, write, as_large, tmp_path):
    for day in (1, 2):
        write(f"{day}.csv", f'"Visits on day {day}",""\n\nid,name\n{FILLER}id,name\n,\n')
    assert rows_of(read_input(spark, str(tmp_path)), "name") == {("filler",): 16000}


def test_a_value_equal_to_the_only_header_is_kept(spark, write, as_large):
    write("words/small.csv", "word\nword\nb\n")
    path = write("words/large.csv", "word\n" + "word\nother\n" * 9000)
    found = rows_of(read_input(spark, path.removesuffix("large.csv")))
    assert found == {("word",): 9001, ("other",): 9000, ("b",): 1}


def test_a_repeat_of_the_header_may_differ_only_in_padding(spark, write):
    path = write("a.csv", "id,first name\n1,a\n id , first name \nid,firstname\n")
    assert rows_of(read_input(spark, path)) == {("1", "a"): 1, ("id", "firstname"): 1}


def test_a_line_break_past_the_head(spark, write, failure, request):
    path = write("late.csv", "id,name\n" + FILLER + '1,"a\n2,b"\n')
    expected = {("filler",): 8000, ("a\n2,b",): 1}
    assert rows_of(read_input(spark, path), "name") == expected
    request.getfixturevalue("as_large")
    assert "multiline=True" in failure(read_input(spark, path).count)
    assert rows_of(read_input(spark, path, ReadOptions(multiline=True)), "name") == expected


@pytest.mark.parametrize("large", [False, True])
def test_malformed_rows_fail_even_when_no_column_is_used(spark, write, failure, request, large):
    if large:
        request.getfixturevalue("as_large")
    problems = {"1,2,3": "3 field(s) where 2", "1": "1 field(s) where 2", '"open,1': "quote is not closed"}
    problems |= {'1,"open': "quote is not closed", '1,"a"b': "text follows it"}
    for row, problem in problems.items():
        path = write("bad file.csv", f"id,name\n{FILLER}{row}\n2,b\n")
        message = failure(read_input(spark, path).count)
        assert message.startswith(path + (":" if large else ", row 8002:"))
        assert problem in message
        assert f"'{row}'" in message
        assert 'malformed="skip"' in message


@pytest.mark.parametrize(
    ("end", "problem"),
    [
        ('1,"ann"b\n', "text follows it, near 'ann"),
        ('1,"open\n2,b\n3,c\n', "not closed: '1,\"open'"),
        ('1, "b"\n2,"c"\n', "trim=True"),
    ],
    ids=["text after it", "left open", "space before it"],
)
def test_a_broken_quote_in_a_large_file_with_line_breaks_fails(spark, write, failure, as_large, end, problem):
    path = write("a.csv", f'id,name\n0,"a\nb"\n{FILLER}{end}')
    message = failure(read_input(spark, path).where("name = 'filler'").count)
    assert message.startswith("A CSV file" if is_spark_3(spark) and "ann" in end else path)
    assert problem in message


def test_a_large_file_needs_no_option_that_a_small_one_does_not(spark, write, as_large):
    path = write("a.csv", f'id,name\n{FILLER}1,6"\n2,"say ""hi"""\n3, "b"\n4,b\n5,\ufffd\n')
    found = rows_of(read_input(spark, path, columns=["id"]), "name")
    assert found == {("filler",): 8000, ('6"',): 1, ('say "hi"',): 1, ("b",): 2, ("\ufffd",): 1}


@pytest.mark.parametrize("delimiter", [*"|.\\^$*x7§\t \x01"])
def test_rows_with_quotes_and_without_are_split_alike(spark, write, delimiter):
    rows = [["", "a#", "b"], ["#c", "", ""], ["d", "é", "\x7fe"]]
    text = table(["u", "v", "w"], rows, delimiter=delimiter)
    text += table(rows[0], rows[1:], delimiter=delimiter, quoting=csv.QUOTE_ALL)
    frame = read_input(spark, write("a.csv", text), ReadOptions(delimiter=delimiter, trim=False))
    assert rows_of(frame) == {tuple(each or None for each in row): 2 for row in rows}


def test_a_filter_does_not_hide_a_malformed_row(spark, write, failure):
    frame = read_input(spark, write("a.csv", "id,name\n1,a\n2,b\n\x1b[31m\n"))
    assert r"'\x1b[31m'" in failure(frame.where("name = 'a'").select("id").collect)


@pytest.mark.parametrize(
    ("word", "encoding"), [("Москва", "cp1251"), ("Αθήνα", "cp1253"), ("서울시", "cp949")]
)
def test_another_script_is_not_taken_for_windows_1252(spark, write, failure, word, encoding):
    path = write("a.csv", f"id,city\n1,{word}\n".encode(encoding))
    assert "`encoding`" in failure(lambda: read_input(spark, path).collect())


def test_skipping_leaves_out_only_the_malformed_rows(spark, write):
    path = write("a.csv", 'id,name\n1,a\n2\n3,"open\n4,"d"\n5,e,f\n6,f\n')
    with pytest.warns(InputWarning, match="Skipped 3 malformed .* row 3"):
        frame = read_input(spark, path, ReadOptions(malformed="skip"))
    assert rows_of(frame, "id") == Counter(zip("146"))


@pytest.mark.parametrize("start", ["", '0,"a\nb"\n'], ids=["lines", "multiline"])
def test_windows_letters_past_the_head_stay_distinct(spark, write, failure, as_large, monkeypatch, start):
    path = write("a.csv", f"id,name\n{start}{FILLER}1,é\n2,è\n3,€\n".encode("cp1252"))
    expected = {("filler",): 8000, ("é",): 1, ("è",): 1, ("€",): 1}
    assert rows_of(read_input(spark, path).where("name NOT LIKE 'a%'"), "name") == expected
    # Past all that the encoding is guessed from, they are an error and not one value.
    monkeypatch.setattr("spark_sketches.inputs.inspection._ENCODING_BYTES", 0)
    message = failure(read_input(spark, path).collect)
    assert message.startswith(f"{path} has bytes that are not UTF-8")
    assert "`encoding`" in message


@pytest.mark.parametrize("delimiter", ",§")
def test_a_large_file_with_line_breaks_keeps_all_that_utf8_can_hold(spark, write, as_large, delimiter):
    rows = [["0", "a\nb\ufffd"], ["1", f"ç{delimiter} "], *[["2", "filler"]] * 8000]
    path = write("a.csv", "\ufeff" + table(["id", "name"], rows, delimiter=delimiter, quoting=csv.QUOTE_ALL))
    assert rows_of(read_input(spark, path, ReadOptions(delimiter=delimiter))) == Counter(map(tuple, rows))


def test_utf8_needs_no_library(spark, write, failure, monkeypatch):
    monkeypatch.setitem(sys.modules, "chardet", None)
    assert rows_of(read_input(spark, write("a.csv", "\ufeffname\nZoé\n")), "name") == {("Zoé",): 1}
    assert "`encoding`" in failure(read_input(spark, write("b.csv", "name\nZoé\n".encode("cp1252"))).collect)


@pytest.mark.parametrize(("letter", "bytes_in_head"), [("é", 1), ("€", 2), ("😀", 3)])
def test_a_head_that_ends_inside_the_first_utf8_letter(spark, write, monkeypatch, letter, bytes_in_head):
    monkeypatch.setattr("spark_sketches.inputs.inspection._ENCODING_BYTES", 0)
    start = ("name\n" + "a\n" * 9).ljust(HEAD_BYTES - bytes_in_head, "\n")
    assert rows_of(read_input(spark, write("a.csv", f"{start}{letter}\n"))) == {("a",): 9, (letter,): 1}


def test_bad_bytes_fail_but_a_real_replacement_character_does_not(spark, write, failure):
    good = "id,name\n1,é\ufffd\n".encode()
    assert rows_of(read_input(spark, write("good.csv", good)), "name") == {("é\ufffd",): 1}
    path = write("bad.csv", good + b"2,caf\xe9\n")
    message = failure(read_input(spark, path).count)
    assert message.startswith(path)
    assert "2,caf" in message
    assert "`encoding`" in message
    lone_surrogate = write("wide.csv", "id,name\n1,a".encode("utf-16") + b"\x00\xd8\n\x00")
    assert "`encoding`" in failure(lambda: read_input(spark, lone_surrogate).count())


def test_every_guess_can_be_overridden(spark, write):
    path = write("a.json", "x\ny:z\nid:имя\n 1 :'д:\\'я'\n2:NA\n".encode("koi8-r"))
    options = ReadOptions(
        format="csv",
        encoding="koi8-r",
        delimiter=":",
        quote="'",
        escape="\\",
        header_line=3,
        trim=True,
        null_values=["NA"],
    )
    assert rows_of(read_input(spark, path, options), "id", "имя") == {("1", "д:'я"): 1, ("2", None): 1}
    plain = write("b.tsv", '"a" b\t c\n')
    found = read_input(spark, plain, ReadOptions(quote="", no_header=True, trim=False)).first()
    assert found.asDict() == {"_c0": '"a" b', "_c1": " c"}


def test_a_schema_gives_types_and_a_misfit_fails(spark, write, failure):
    options = ReadOptions(schema="id INT, `a b` DOUBLE", no_header=True)
    frame = read_input(spark, write("a.csv", "007,1.5\n7,\n"), options)
    assert frame.dtypes == [("id", "int"), ("a b", "double")]
    assert rows_of(frame) == {(7, 1.5): 1, (7, None): 1}
    path = write("b.csv", "name,ID\na,x1\n")
    message = failure(read_input(spark, path, ReadOptions(schema="id INT")).collect)
    assert message.startswith(f"{path}: 'x1' in column 'ID' is not INT")
    with pytest.raises(ParameterError, match="`schema`"):
        read_input(spark, path, ReadOptions(schema="id INTEGRAL"))


@pytest.mark.parametrize(
    ("text", "columns", "names"),
    [
        ("a;b\n1,5;2,5\n3,5;4,5\n", None, ["a", "b"]),
        (",value\n0,x\n1,y\n", None, ["_c0", "value"]),
        ("a,b,\n1,2,\n", None, ["a", "b"]),
        ("a,a,A\n1,2,3\n", None, ["a", "a_2", "A_3"]),
        ("a,A\n1,2\n", ["A"], ["a_2", "A"]),
        ("# made today\n# by me\na,b\n1,2\n", None, ["a", "b"]),
        ("Monthly report\nuser\nann\n", ["user"], ["user"]),
        ("Report,January\n\nuser,city\nann,x\n", ["user"], ["user", "city"]),
        ("Who,,,When\nuser,a,b,c\nann,x,y,z\n", ["user"], ["user", "a", "b", "c"]),
        ("user,,\nann,x,y\nbo,z,w\n", None, ["user", "_c1", "_c2"]),
        ("user id;;\nann;x;1\nbo;x;2\n", None, ["user id", "_c1", "_c2"]),
        ("user id,,\nann,x,y\nbo,x,w\n", None, ["user id", "_c1", "_c2"]),
        ("Visits,,\nuser,city,age\nann,x,31\n", None, ["user", "city", "age"]),
        ("Visits in May,,\nuser,city,role\nann,x,y\n", None, ["user", "city", "role"]),
        ("Visits,,\nuser,city,role\nann,x,y\n", ["user"], ["user", "city", "role"]),
        ("tags\na;b\nc;d\n", ["tags"], ["tags"]),
        ("a,b\nw,x,y,z\nq,r,s,t\n", None, ["a", "b"]),
    ],
)
def test_finding_the_header(spark, write, text, columns, names):
    assert read_input(spark, write("a.csv", text), columns=columns).columns == names


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("a,b;c\n1,2;3\n", None, "equally well at ',' and ';'. Pass `delimiter`"),
        ("a,a\n1,2\n", ["a"], "more than one column 'a'"),
        ("1,2\n3,4\n", ["id"], "no_header=True"),
        ("name,role\nann,user\nbo,admin\n", ["user"], "has no column 'user'"),
        ("role\nuser\nadmin\n", ["user"], "has no column 'user'"),
        ('"a,b\nx,y\n', None, "row 1: a quote is not closed"),
        ("x" * 5_000_000, None, "4 MiB"),
        (",".join(f"c{i}" for i in range(10_001)) + "\n", None, "limit is 10,000"),
    ],
    ids=["delimiter", "twins", "headless", "name in data", "name in list", "open quote", "long line", "wide"],
)
def test_refusals_before_any_job(spark, write, content, columns, message):
    with pytest.raises(InputError, match=message):
        read_input(spark, write("a.csv", content), columns=columns)
