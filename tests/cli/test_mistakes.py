import signal

import pytest
from pyspark.sql import SparkSession


def assert_brief(outcome, message):
    assert (outcome.status != 0, outcome.out) == (True, "")
    assert message in outcome.err
    assert len(outcome.err.splitlines()) <= 2
    assert "Exception" not in outcome.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("count @/none.csv --column a", "No such file or folder"),
        ("count no_such.thing --column a", "No such file, folder or table"),
        ("count @/in", "required: --column"),
        ("count --column user @/in", "Put it before --column"),
        ("count @/in --column user --exat", "Did you mean --exact?"),
        ("count @/in --column user --error 5", "between 0 and 1"),
        ("count @/in --column user --error 0.00001", "the limit is 20"),
        ("count @/in --column user --confidence 95", "confidence must be"),
        ("count @/in --column user --bucket week", "--bucket needs --time"),
        ("count @/in --column user --delimiter ab", "one character"),
        ("top @/in --column user --k 1", "k must be"),
        ("build @/in --column user --output @/t --sketch hll --k 5", "--k sets the size"),
        ("stream @/in --column user --output @/t", "needs --time"),
        ("stream @/in --column user --time seen --output @/t --watermark 5ms", "not a delay"),
        ("rollup @/none", "No such sketch table"),
        ("rollup @/in --rolling 0", "--rolling must be"),
        ("count @/in --measure users", "write it as NAME=SKETCH:C"),
        ("count @/in --measure a=hl:user", "must be one of hll"),
        ("count @/in --measure a=user --measure a=site", "Two measures are called 'a'"),
        ("build @/in --column user --output @/t --sketch hll --weight n", "--weight is for misra-gries"),
        ("count @/in/visits.csv --column user --output @/in/visits.csv", "would change the input"),
        ("rollup @/in --output @/in/a.parquet", "would change the input"),
        ("rollup @/in --output @/a.xlsx", "must end in .csv or .parquet"),
        ("rollup @/in --json --csv", "does not go with"),
        ("expire @/in --before soon", "--before must be a date"),
        ("rollup @/in --from March", "--from must be a date"),
        ("rollup @/in --from 2024-03-02 --to 2024-03-01", "--from 2024-03-02 is after --to 2024-03-01"),
        ("compare @/in --column user --plot @/none/a.png", "Cannot write"),
        ("compare @/in --column user --plot @/a.png", "spark-sketches[plot]"),
        ("jar @/in/visits.csv", "must end in .jar"),
        ("count @/in --column user", "Spark needs Java"),
    ],
)
def test_cheap_mistakes_need_neither_spark_nor_java(cli, visits, monkeypatch, tmp_path, line, message):
    monkeypatch.setattr(SparkSession, "getActiveSession", lambda: None)
    is_installed = "[plot]" not in message
    monkeypatch.setattr("spark_sketches.cli.plot.find_spec", lambda name: is_installed or None)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert_brief(cli(line), message)


def test_the_caller_gets_its_signal_handlers_back(cli, visits, monkeypatch, tmp_path):
    monkeypatch.setattr(SparkSession, "getActiveSession", lambda: None)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        assert_brief(cli("count @/in --column user"), "Spark needs Java")
    finally:
        after = signal.signal(signal.SIGTERM, before)
    assert after == signal.SIG_IGN


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("count @/in --column usr", "Did you mean 'user'?"),
        ("count @/in --column user --time site", "in column 'site' is not a date"),
        ("count @/in --column user --time seen --time-zone Mars/Base", "--time-zone 'Mars/Base' is unknown"),
        ("count @/in --column user --where 'site = ('", "--where is not valid"),
        ("count @/in --column user --schema 'user INT'", "is not INT"),
        ("rollup @/in", "No sketch table"),
        ("build @/in --column user --output @/in", "is not a sketch table"),
    ],
)
def test_mistakes_that_spark_finds(spark, cli, visits, line, message):
    assert_brief(cli(line), message)
