"""Weighted frequent items, `top_items` and `sketch_frequency`, on the kernel and in Python."""

from collections import Counter

import numpy as np
import pytest
from pyspark.sql import functions as F

from spark_sketches import MisraGries, from_bytes
from spark_sketches import functions as S
from tests.spark.support import FAST, MEMORY_LIMIT, OPERATOR, needs_spark, plan_text, settings

FLOWS = """VALUES ('a', 40, 1), ('a', 60, 2), ('a', NULL, 1), ('b', 1500, 1), ('c', 0, 2), (NULL, 9, 2)
    AS flows(host, bytes, day)"""
BIGINT_MAX = 2**63 - 1


@pytest.fixture(params=["spark", pytest.param("python_engine", marks=needs_spark(4, 1))])
def engine(request):
    return request.getfixturevalue(request.param)


def items(*pairs):
    return [(item, count, count) for item, count in pairs]


@pytest.mark.parametrize(("k", "fast"), [(2, True), (7, False), (20, True)])
def test_the_guarantee_holds_for_any_weights_and_partitioning(spark, k, fast):
    random = np.random.default_rng(k)
    rows = [
        (stream, int(value), int(random.integers(0, 2 ** random.integers(1, 4 + stream))))
        for stream in range(45)
        for value in random.zipf(random.uniform(1.05, 2), random.integers(1, 500)) % 200
    ]
    truths = [Counter() for _ in range(45)]
    for stream, value, weight in rows:
        truths[stream][value] += weight
    events = spark.createDataFrame(spark.sparkContext.parallelize(rows, 5), "stream int, v long, w long")
    values = [events.v, events.v.cast("string"), events.v.cast("decimal(9, 0)")]
    with settings(spark, {FAST: fast, MEMORY_LIMIT: 9000}):
        query = events.groupBy("stream").agg(*(S.misra_gries_agg(each, k, "w") for each in values))
        assert (OPERATOR in plan_text(query)) == fast
        results = query.collect()
    assert len(results) == 45
    for stream, *sketches in results:
        truth, total = truths[stream], truths[stream].total()
        for sketch in map(from_bytes, sketches):
            found = {int(item): (lower, upper) for item, lower, upper in sketch.top_items()}
            assert sketch.bounds().lower == total
            assert all(
                lower <= truth[v] <= upper <= lower + total // k for v, (lower, upper) in found.items()
            )
            assert found.keys() >= {value for value, weight in truth.items() if weight > total // k}


def test_rows_are_ranked_by_their_weight(engine):
    row = engine.sql(f"""
        SELECT top_items(host, 1), top_items(host, 1, weight => bytes), top_items(host, 0),
            top_items(host, 5, 10, CAST(bytes AS DECIMAL(20, 0))), frequent_items(host, weight => bytes),
            frequent_items(host, 10, 2), frequent_items(host, weight => NULL), misra_gries_agg(host, 10, bytes)
        FROM {FLOWS}""").first()
    by_bytes = items(("b", 1500), ("a", 100))
    assert row[:7] == (
        items(("a", 3)),
        by_bytes[:1],
        [],
        by_bytes,
        by_bytes,
        items(("a", 6), ("b", 2), ("c", 2)),
        [],
    )
    twin = MisraGries(10)
    twin.update(["a", "b"], weights=[100, 1500])
    assert row[7] == twin.to_bytes()


def test_top_items_has_ten_counters_for_each_item_and_at_least_a_thousand(engine):
    calls = (
        S.top_items("id", 5),
        S.top_items("id", 150),
        S.top_items("id", 150, weight=F.lit(2)),
        S.top_items("id", 5, 2000),
    )
    assert [len(each) for each in engine.range(0, 1400, 1, 1).agg(*calls).first()] == [0, 150, 150, 5]
    assert len(engine.range(0, 999, 1, 1).agg(calls[0]).first()[0]) == 5


def test_weights_work_wherever_an_aggregate_does(spark):
    filtered = spark.sql(f"""
        SELECT top_items(host, 2, weight => bytes) FILTER (WHERE day = 1), count(*),
            top_items(struct(host, day), 1, weight => bytes), top_items(day = 1, 1, weight => bytes)
        FROM {FLOWS}""")
    assert OPERATOR in plan_text(filtered)
    assert filtered.columns[2] == "top_items(struct(host, day), 1, weight => bytes)"
    assert filtered.first() == (
        items(("b", 1500), ("a", 40)),
        6,
        items((("b", 1), 1500)),
        items((True, 1540)),
    )
    flows, heaviest = spark.sql(f"SELECT * FROM {FLOWS}"), S.top_items("host", 1, weight="bytes")
    assert flows.groupBy().pivot("day", [1, 2]).agg(heaviest).first() == (
        items(("b", 1500)),
        items(("a", 60)),
    )
    with_distinct = flows.rollup("day").agg(heaviest, F.count_distinct("host"), F.count_distinct("bytes"))
    assert {row[0]: row[1] for row in with_distinct.collect()}[None] == items(("b", 1500))
    running = f"SELECT DISTINCT day, frequent_items(host, 9, bytes) OVER (ORDER BY day)[1].lower FROM {FLOWS}"
    assert dict(spark.sql(running).collect()) == {1: 40, 2: 100}
    frame = "ORDER BY id ROWS 1 PRECEDING"
    sliding = spark.sql(f"SELECT top_items(id, 1, weight => 9 - id) OVER ({frame})[0].item FROM range(4)")
    assert [row[0] for row in sliding.collect()] == [0, 0, 1, 2]
    assert flows.where("day = 3").agg(heaviest).first() == ([],)


def test_a_total_is_exact_up_to_bigint(engine):
    heavy = engine.range(200).selectExpr("id", f"{BIGINT_MAX} - id AS w")
    sketches = heavy.groupBy("id").agg(S.misra_gries_agg("id", weight="w").alias("s")).repartition(1)
    answers = sketches.selectExpr(
        "id", "sketch_estimate(s)", "sketch_frequency(s, id)", "sketch_bounds(s)", "sketch_top_items(s)"
    )
    for id, total, frequency, bounds, listed in answers.collect():
        weight = BIGINT_MAX - id
        assert (total, frequency, bounds, listed) == (
            weight,
            (weight,) * 3,
            (weight,) * 3,
            items((str(id), weight)),
        )


@pytest.mark.parametrize(
    ("weight", "partitions", "message"),
    [
        ("id - 3", 1, "a weight cannot be negative, and one is -3"),
        (f"{2**62}", 1, f"counts at most {BIGINT_MAX}"),
        (f"{2**62}", 4, f"counts at most {BIGINT_MAX}"),
        ("id / 2", 1, "weight is a column of whole numbers"),
        ("CAST(id AS STRING)", 1, "weight is a column of whole numbers"),
        ("99999999999999999999", 1, "BIGINT"),
    ],
)
def test_a_bad_weight_is_an_error(engine, weight, partitions, message):
    with settings(engine, {"spark.sql.ansi.enabled": "false"}), pytest.raises(Exception, match=message):
        engine.range(0, 4, 1, partitions).selectExpr(f"frequent_items(id, 10, {weight})").collect()


def test_the_frequency_of_an_item_seen_or_not(engine):
    pages = MisraGries(3)
    for page in [1, 1, 2, 2, 4, 4, 1, 4, 4, 1]:
        pages.add(page)
    pairs = MisraGries()
    pairs.add(("a", [1.5]), 7)
    one, two, empty = (f"X'{each.to_bytes().hex()}'" for each in (pages, pairs, MisraGries()))
    asked = engine.range(0, 5, 1, 1).selectExpr(f"sketch_frequency({one}, CAST(nullif(id, 0) AS TINYINT))")
    assert [row[0] for row in asked.collect()] == [None, (2, 2, 4), (0, 0, 2), (0, 0, 2), (2, 2, 4)]
    others = engine.range(1).selectExpr(
        f"sketch_frequency(item => struct('a', array(1.5D)), s => {two})",
        f"sketch_frequency({empty}, 'a')",
        "sketch_frequency(CAST(NULL AS BINARY), id)",
    )
    assert others.first() == ((7, 7, 7), (0, 0, 0), None)
    with pytest.raises(Exception, match="cannot count string values together with integer values"):
        engine.sql(f"SELECT sketch_frequency({one}, '1')").collect()
    with pytest.raises(
        Exception, match="HyperLogLog sketch cannot tell an item's frequency; only Misra-Gries"
    ):
        engine.sql("SELECT sketch_frequency(hll_agg(id), 1) FROM range(3)").collect()


def test_the_usage_of_frequent_items_points_to_top_items(spark):
    assert "top_items(x, 5)" in str(spark.sql("DESCRIBE FUNCTION frequent_items").collect())
