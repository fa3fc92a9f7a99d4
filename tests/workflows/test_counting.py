from collections import Counter

import pytest
from pyspark.sql import functions as F

from spark_sketches import EngineError, HyperLogLog, InputError, ParameterError
from spark_sketches.workflows import InputWarning, TimeBucket, build, compare, count, rollup, stream, top
from tests.spark.support import needs_spark


@pytest.mark.parametrize("sketch", ["hll", "pcsa", "kmin", "cvm", "morris"])
def test_error_sizes_the_sketch(spark, sketch):
    rows = spark.range(200_000).selectExpr("id % 100000 AS id")
    (row,) = count(rows, "id", sketch=sketch, error=0.05, exact=True, confidence=0.999999).collect()
    assert row.exact == (200_000 if sketch == "morris" else 100_000)
    assert row.lower <= row.exact <= row.upper
    assert 0.05 < (row.estimate - row.lower) / row.exact < 0.15
    assert row.upper == 200_000 if sketch == "morris" else 0.1 < (row.upper - row.lower) / row.exact < 0.3


def test_no_figure_is_above_the_values_counted(spark):
    rows = spark.range(60_000).selectExpr("IF(id < 40000, id, NULL) AS x", "id % 20 AS g")
    found = count(rows, "x", by="g").collect()
    assert all(row.lower <= row.estimate <= row.upper <= 2000 for row in found)
    assert min(row.estimate for row in found) < max(row.estimate for row in found) == 2000


def test_a_column_serves_as_well_as_a_name(frame, counts):
    rows = frame("u|g|d|h", "A|x|2024-01-01|10", "a|X|2024-01-01|11")
    days = TimeBucket(F.concat("d", F.lit(" "), "h", F.lit(":00")))
    found = count(rows, F.lower("u"), by=[F.upper(rows.g).alias("g")], bucket=days)
    assert (found.columns[:2], counts(found)) == (["day", "g"], {"2024-01-01 X": 1})
    with pytest.raises(InputError, match="nobody"):
        count(rows, F.col("nobody"))
    with pytest.raises(ParameterError, match="two columns named 'g'"):
        count(rows, "u", by=["g", F.upper("g").alias("g")])


def test_counting_sketches_points_to_rollup(spark, recwarn):
    rows = spark.range(2).select(F.lit(HyperLogLog().to_bytes()).alias("s"), F.lit(b"id").alias("other"))
    count(rows, "other")
    assert not [each for each in recwarn if each.category is InputWarning]
    with pytest.warns(InputWarning, match="'s' holds sketches.*rollup"):
        count(rows, "s")


def test_tuples_and_odd_names(frame):
    rows = frame("a.b|c `d`|it's", "1|x|g", "1|y|g", "1|y|g", "1||g", "2|x|")
    result = count(rows, ["A.B", "c `d`"], by="it's", exact=True)
    assert result.columns == ["it's", "estimate", "lower", "upper", "exact"]
    assert result.collect() == [("g", 2, 2, 2, 2), (None, 1, 1, 1, 1)]


def test_a_key_cannot_take_a_result_name(frame):
    with pytest.raises(ParameterError, match="two columns named 'Lower'"):
        count(frame("a|Lower", "1|2"), "a", by="lower")


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("day", {"2024-03-31": 1, "2024-04-01": 2, "None": 1}),
        ("week", {"2024-03-25": 1, "2024-04-01": 2, "None": 1}),
        ("month", {"2024-03-01": 1, "2024-04-01": 2, "None": 1}),
    ],
)
def test_buckets_follow_their_zone_and_keep_undated_rows(frame, counts, unit, expected):
    rows = frame("u|t", "a|2024-03-31T21:59:59Z", "b|2024-03-31T22:00:00Z", "c|2024-04-01 23:30", "d|")
    assert counts(count(rows, "u", bucket=TimeBucket("t", unit, time_zone="Europe/Paris"))) == expected


def test_top_bounds_hold_and_verify_is_exact(spark):
    item = "CASE WHEN id < 3000 THEN -1 WHEN id < 4002 THEN -2 WHEN id < 5002 THEN -3 ELSE id END"
    rows = spark.range(0, 10_000, 1, 5).selectExpr(f"{item} AS x", "nullif(id % 2, 1) AS half")
    truth = Counter(row.x for row in rows.collect())
    found = top(rows, "x", k=10).collect()
    assert {-1, -2} <= {row.item for row in found}
    assert all(row.lower <= truth[row.item] <= row.upper for row in found)
    # -3 fills exactly a tenth, which is not above it.
    assert top(rows, "x", k=10, verify=True).collect() == [(-1, 3000), (-2, 1002)]
    assert top(rows, "x", by="half", k=10, verify=True, limit=1).collect() == [
        (0, -1, 1500),
        (None, -1, 1500),
    ]


def test_top_ranks_by_weight_and_verifies_totals(spark):
    item = "CASE WHEN id % 100 = 0 THEN -1 WHEN id % 2 = 0 THEN -2 WHEN id % 4 = 1 THEN id END"
    size = "CASE WHEN id % 100 = 0 THEN '1500.0' WHEN id = 2 THEN '' WHEN id % 4 = 3 THEN '9999' ELSE '3' END"
    rows = spark.range(0, 10_000, 1, 5).selectExpr(f"{item} AS x", f"{size} AS weight", "id < 5000 AS early")
    # Rows with no value carry most of the weight, and none of it counts.
    truth = {-1: 150_000, -2: 3 * 4899}
    found = top(rows, "x", weight="weight", k=20).collect()
    assert [row.item for row in found[:2]] == [-1, -2]
    assert all(row.lower <= truth.get(row.item, 3) <= row.upper for row in found)
    assert top(rows, "x", weight="weight", k=20, verify=True).collect() == list(truth.items())
    by_half = top(rows, "x", by="early", weight=F.when(rows.x == -1, 7), k=2, verify=True)
    assert by_half.columns == ["early", "item", "count"]
    assert by_half.collect() == [(False, -1, 350), (True, -1, 350)]


def test_compare_measures_each_size(spark):
    exact, *trials = compare(spark.range(0, 60_000, 1, 1).selectExpr("id % 30000 AS x"), "x")
    assert exact.estimate == 30_000
    assert {trial.sketch for trial in trials} == {"hll", "pcsa", "kmin", "cvm", "morris"}
    for trial in trials:
        assert trial.exact == (60_000 if trial.sketch == "morris" else 30_000)
        assert trial.error == pytest.approx(trial.estimate / trial.exact - 1)
        assert abs(trial.error) < 7 * trial.standard_error
    sizes = [trial.bytes for trial in trials if trial.sketch == "hll"]
    assert sizes == sorted(set(sizes))


@needs_spark(4, 1)
def test_without_the_kernel_a_workflow_runs_in_python_or_says_that_it_cannot(spark, tmp_path, monkeypatch):
    def refuse(*_):
        raise EngineError("it did not compile")

    monkeypatch.setattr("spark_sketches.kernel.gateway.Kernel.__init__", refuse)
    session = spark.newSession()
    rows, arriving = session.range(3), session.readStream.format("rate").load()
    for task, run in {
        "exact=True": lambda: count(rows, "id", exact=True),
        "verify=True": lambda: top(rows, "id", verify=True),
        "build": lambda: build(rows, "id", tmp_path),
        "stream": lambda: stream(arriving, "value", tmp_path, bucket=TimeBucket("timestamp"), once=True),
        "compare": lambda: compare(rows, "id"),
    }.items():
        with pytest.raises(EngineError, match=f"{task} needs the kernel, but it did not compile"):
            run()
    with pytest.warns(RuntimeWarning, match="Python engine"):
        assert count(rows, "id").collect() == [(3, 3, 3)]
    assert count(rows, "id", by=F.expr("nullif(id % 2, 1)")).collect() == [(0, 2, 2, 2), (None, 1, 1, 1)]
    assert top(rows, "id", limit=1).collect() == [("0", 1, 1)]
    days = (
        rows.selectExpr("date_from_unix_date(int(2 * id)) AS d", "id")
        .groupBy("d")
        .agg(F.expr("hll_agg(id) sketch"))
    )
    assert [row.estimate for row in rollup(session, days, rolling=3).collect()] == [1, 1, 2, 1, 2]
