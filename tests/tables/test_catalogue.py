import pytest

from spark_sketches import InputError, MergeError, ParameterError
from spark_sketches.workflows import Measure, TimeBucket, build, expire, rollup, stream
from tests.tables.catalogue_rules import RULES


@pytest.mark.parametrize("check", RULES)
def test_parquet(spark, frame, check):
    check(spark, frame, f"default.{check.__name__}", "parquet")


def test_a_failed_write_leaves_a_table_with_no_time_key_as_it_was(spark, frame, counts):
    rows = spark.sql("SELECT 'a' AS u, 1 AS g, 1.5 AS price")
    build(rows, "u", "groups", by=["g", "price"], using="parquet")
    with pytest.raises(Exception, match="OVERFLOW"):
        build(rows.withColumn("g", rows.g + 2**40), "u", "groups", by=["g", "price"])
    with pytest.raises(MergeError, match=r"'price' as decimal\(2,1\), and this run has decimal\(3,2\)"):
        build(rows.selectExpr("u", "g", "1.54 AS price"), "u", "groups", by=["g", "price"])
    with pytest.raises(MergeError, match="cannot rename"):
        build(rows, output="groups", measures={"users": Measure("u")}, by=["g", "price"])
    assert counts(rollup(spark, ["groups", "`GROUPS`"], by="g")) == {"1": 1}


def test_mistakes_are_refused_before_any_row_is_read(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unreadable = spark.range(1).selectExpr("string(raise_error('read')) AS u", "1 AS partition_day")
    spark.sql("CREATE TABLE mine (u STRING) USING parquet")
    for output, options, error, message in [
        ("mine", {}, InputError, "not a sketch table"),
        ("a/folder", {}, ParameterError, "a table's name"),
        ("new", {"using": "orc"}, ParameterError, "parquet"),
        ("new", {"using": "delta"}, InputError, "This Spark has no delta format"),
        ("new", {"by": "partition_day"}, ParameterError, "two columns named 'partition_day'"),
    ]:
        with pytest.raises(error, match=message):
            build(unreadable, "u", output, **{"using": "parquet"} | options)
    with pytest.raises(ParameterError, match="exactly once in plain Parquet"):
        stream(
            spark.readStream.format("rate").load(),
            "value",
            "new",
            bucket=TimeBucket("timestamp"),
            using="parquet",
        )
    with pytest.raises(InputError, match="No sketch table"):
        expire(spark, "mine", before="2030-01-01")
    assert not spark.catalog.tableExists("new")
