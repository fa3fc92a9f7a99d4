"""Morris's coins are independent everywhere. Each check of a mean or a variance allows 4.5 standard errors, so the
unseeded ones together raise a false alarm about once in 5,000 runs."""

import numpy as np
import pytest

import spark_sketches
from spark_sketches import Morris, from_bytes
from spark_sketches import functions as S
from tests.spark.support import FAST, needs_spark, settings

BASE = 1.02


def assert_as_theory(estimates, events, base=BASE):
    estimates = np.array(estimates, float)
    variance = (base - 1) * events * (events - 1) / 2
    assert abs(estimates.mean() - events) < 4.5 * np.sqrt(variance / len(estimates))
    squares = (estimates - events) ** 2
    assert abs(squares.mean() - variance) < 4.5 * squares.std() / np.sqrt(len(estimates))


def column(df):
    return [row[-1] for row in df.collect()]


@pytest.mark.parametrize(("seed", "fast"), [("", True), (", 7", True), (", 7", False)])
def test_64_partitions_have_the_variance_of_one_counter(spark, seed, fast):
    # The value is the same everywhere, so only the coins can tell partitions and groups apart.
    query = f"SELECT morris_count(1, {BASE}{seed}) FROM range(0, 1280000, 1, 64) GROUP BY id % 1000"
    with settings(spark, {FAST: fast}):
        assert_as_theory(column(spark.sql(query)), 1280)


@pytest.mark.parametrize("base", [2, 1.0002])
def test_stored_counters_merge_as_one_would_have_counted(spark, base):
    parts = spark.sql(
        f"SELECT id % 2000 AS g, morris_agg(1, {base}, 1) AS s FROM range(0, 4000000, 1, 2) GROUP BY g, id DIV 700000"
    )
    assert_as_theory(column(parts.groupBy("g").agg(S.sketch_estimate(S.sketch_merge_agg("s")))), 2000, base)


def test_each_engine_reads_and_merges_the_others(spark):
    kernels = column(
        spark.sql(f"SELECT morris_agg(id, {BASE}, 3) FROM range(0, 1000000, 1, 2) GROUP BY id % 1000")
    )
    pythons = [Morris(BASE, seed) for seed in range(1000)]
    for counter in pythons:
        counter.add_events(3000)
    pairs = spark.createDataFrame(
        [(a, b.to_bytes()) for a, b in zip(kernels, pythons, strict=True)], "a binary, b binary"
    )
    assert column(pairs.select(S.sketch_estimate("b"))) == [round(counter.estimate()) for counter in pythons]
    assert_as_theory(column(pairs.select(S.sketch_estimate(S.sketch_merge("a", "b")))), 4000)
    assert_as_theory([from_bytes(a).merge(b).estimate() for a, b in zip(kernels, pythons, strict=True)], 4000)


def test_a_seed_repeats_a_run_and_no_seed_does_not(spark):
    def run(seed):
        return column(
            spark.sql(
                f"SELECT id % 20, morris_agg(id, {BASE}{seed}) FROM range(0, 90000, 1, 9) GROUP BY 1 ORDER BY 1"
            )
        )

    assert run(", 1") == run(", 1") != run(", 2")
    assert run("") != run("")


def test_seeded_counters_merge_alike_in_any_order(spark):
    cells = [
        (cell,)
        for cell in column(spark.sql(f"SELECT morris_agg(id, {BASE}, 1) FROM range(9000) GROUP BY id % 30"))
    ]
    forwards, backwards = (
        spark.createDataFrame(rows, "s binary").coalesce(1).agg(S.sketch_merge_agg("s")).first()
        for rows in (cells, cells[::-1])
    )
    assert forwards == backwards


@pytest.mark.parametrize(
    ("value", "seed"),
    [("1", ""), ("id + {job}", ", 5"), ("to_timestamp_ntz(timestamp_seconds(id + {job}))", ", 5")],
)
def test_separate_jobs_are_uncorrelated(spark, value, seed):
    def job(number):
        call = f"morris_count({value.format(job=number)}, {BASE}{seed})"
        return column(
            spark.sql(f"SELECT id % 1000, {call} FROM range(0, 500000, 1, 2) GROUP BY 1 ORDER BY 1")
        )

    assert abs(np.corrcoef(job(0), job(1))[0, 1]) < 4.5 / np.sqrt(1000)


def test_it_counts_any_type_and_skips_null(spark):
    assert (
        spark.sql("SELECT morris_count(if(id < 3, map(id, id), NULL), 1.000001, 1) FROM range(9)").first()[0]
        == 3
    )


def test_the_python_engine_spawns_independent_coins(spark):
    rows = spark.range(0, 400000, 1, 8).selectExpr("id % 400 AS g", "1 AS one")
    counters = spark_sketches.summarize_by(rows, "g", "one", Morris(BASE, seed=1))
    assert_as_theory(column(counters.select(S.sketch_estimate("sketch"))), 1000)


@needs_spark(4, 1)
def test_python_sql_aggregates_spawn_independent_coins(spark):
    session = spark.newSession()
    spark_sketches.register(session, "python")
    assert_as_theory(
        column(session.sql(f"SELECT morris_count(1, {BASE}, 1) FROM range(400000) GROUP BY id % 400")), 1000
    )
