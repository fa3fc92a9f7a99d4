"""The set functions give Python's bytes on both engines, whatever the order, the partitioning or the plan."""

import functools
import operator

import numpy as np
import pytest
from pyspark.errors import AnalysisException

from spark_sketches import CVM, FlajoletMartin, HyperLogLog, KMin, MisraGries, Morris, SetSample, from_bytes
from spark_sketches import functions as S
from spark_sketches.spark.sql import questions
from tests.sketches.test_set_sample import assorted
from tests.spark.support import FAST, built, needs_spark, settings

ENGINES = ["spark", pytest.param("python_engine", marks=needs_spark(4, 1))]


def literal(sketch):
    return f"X'{sketch.to_bytes().hex()}'"


def group(seed):
    a, b, c, d = assorted(seed)
    extra = [[], [a - b, b & c], [SetSample()], [KMin()], [a, a]][seed % 5]
    return [a, b, c, d, *extra]


GROUPS = [group(seed) for seed in range(40)]


def rows_of(session, groups):
    rows = [
        (g, i, sketch.to_bytes()) for g, sketches in enumerate(groups) for i, sketch in enumerate(sketches)
    ]
    rows += [(g, 99, None) for g in range(len(groups) + 1)]
    return session.createDataFrame(rows, "g int, i int, s binary")


@pytest.mark.parametrize("engine", ENGINES)
def test_scalars_give_python_s_bytes_and_answers(request, engine):
    pairs = [(sketches[-1], sketches[0]) for sketches in GROUPS]
    pairs += [pair[::-1] for pair in pairs]
    rows = request.getfixturevalue(engine).createDataFrame(
        [(a.to_bytes(), b.to_bytes()) for a, b in pairs], "a binary, b binary"
    )
    both, rest = S.sketch_and("a", "b"), S.sketch_and_not("a", "b")
    found = rows.select(
        both,
        rest,
        S.sketch_merge(both, rest),
        S.sketch_merge("b", rest),
        S.sketch_bounds(both),
        S.sketch_bounds(rest, 0.5),
        S.sketch_intersection("a", both),
        S.sketch_difference(rest, "b"),
        S.sketch_describe(rest),
    ).collect()
    for (a, b), row in zip(pairs, found, strict=True):
        assert list(map(from_bytes, row[:4])) == [a & b, a - b, (a & b) | (a - b), b.merge(a - b)]
        expected = [
            questions.bounds(a & b),
            questions.bounds(a - b, 0.5),
            questions.intersection(a, a & b),
            questions.difference(a - b, b),
        ]
        assert np.abs(np.array(row[4:8]) - expected).max() <= 1
        *facts, error = questions.describe(a - b)
        assert tuple(row[8]) == (*facts, pytest.approx(error))


@pytest.mark.parametrize(
    ("engine", "partitions", "fused"),
    [
        ("spark", 1, "true"),
        ("spark", 3, "true"),
        ("spark", 3, "false"),
        pytest.param("python_engine", 3, "true", marks=needs_spark(4, 1)),
    ],
)
def test_aggregates_give_python_s_bytes(request, engine, partitions, fused):
    session = request.getfixturevalue(engine)
    rows = rows_of(session, GROUPS).repartition(partitions)
    with settings(session, {FAST: fused}):
        aggregates = [S.sketch_and_agg("s"), *(S.sketch_at_least_agg("s", n) for n in (1, 2, 4, 7))]
        *found, only_null = sorted(rows.groupBy("g").agg(*aggregates).collect())
    assert only_null[1:] == (None,) * 5
    for sketches, row in zip(GROUPS, found, strict=True):
        expected = [SetSample.in_all(sketches), *(SetSample.in_at_least(sketches, n) for n in (1, 2, 4, 7))]
        assert list(map(from_bytes, row[1:])) == expected


@pytest.mark.parametrize("kind", [KMin, CVM])
def test_results_merge_with_each_other_and_with_one_kind_in_any_order(spark, kind):
    groups = []
    for a, b, c, d, *_ in GROUPS:
        plain = [built(kind(size), np.arange(size * 3, size * 4 - 5)) for size in (20, 30, 90)]
        groups.append([a - b, plain[0], c & d, SetSample(), *plain[1:], a & a])
    found = sorted(rows_of(spark, groups).repartition(4).groupBy("g").agg(S.sketch_merge_agg("s")).collect())
    assert [from_bytes(row[1]) for row in found[:-1]] == [
        functools.reduce(operator.or_, each) for each in groups
    ]


def test_window_frames_and_grouping_sets(spark):
    days = [built(KMin(64), np.arange(day * 20, day * 20 + (50, 400)[day % 3 == 0])) for day in range(14)]
    rows_of(spark, [days]).where("s IS NOT NULL").createOrReplaceTempView("set_days")
    found = spark.sql("""
        SELECT sketch_at_least_agg(s, 3) OVER week, sketch_and_agg(s) OVER week, sketch_and_agg(s) OVER (ORDER BY i)
        FROM set_days WINDOW week AS (ORDER BY i ROWS 6 PRECEDING) ORDER BY i""").collect()
    for day, row in enumerate(found):
        week = days[max(0, day - 6) : day + 1]
        expected = [SetSample.in_at_least(week, 3), SetSample.in_all(week), SetSample.in_all(days[: day + 1])]
        assert list(map(from_bytes, row)) == expected
    cube = spark.sql(
        "SELECT i % 2 AS odd, sketch_at_least_agg(s, 2) FROM set_days GROUP BY ROLLUP(i % 2) ORDER BY odd"
    )
    expected = [SetSample.in_at_least(part, 2) for part in (days, days[::2], days[1::2])]
    assert [from_bytes(row[1]) for row in cube.collect()] == expected


def test_many_small_sets(spark):
    found = spark.sql("""
        SELECT sketch_bounds(sketch_at_least_agg(s, 3)), sketch_estimate(sketch_merge_agg(sketch_and(s, s)))
        FROM (SELECT kmin_agg(id + shift) AS s FROM range(30000), VALUES 0, 1, 2 AS t(shift) GROUP BY id)""").first()
    assert found == ((29_998,) * 3, 30_002)


def test_a_stream_keeps_its_tally_in_the_checkpoint(spark, tmp_path):
    days = [built(KMin(64), np.arange(day * 20, day * 20 + 100)) for day in range(4)]
    results = []
    for arrivals in (days[:2], days[2:]):
        rows_of(spark, [arrivals]).coalesce(1).write.mode("append").parquet(str(tmp_path / "in"))
        stream = spark.readStream.schema("s binary").parquet(str(tmp_path / "in"))
        writer = stream.agg(S.sketch_at_least_agg("s", 3), S.sketch_and_agg("s")).writeStream.outputMode(
            "complete"
        )
        writer = writer.foreachBatch(lambda batch, _: results.extend(batch.collect()))
        writer.option("checkpointLocation", str(tmp_path / "state")).trigger(
            availableNow=True
        ).start().awaitTermination()
    assert list(map(from_bytes, results[-1])) == [SetSample.in_at_least(days, 3), SetSample.in_all(days)]


@pytest.mark.parametrize("engine", ENGINES)
def test_null_and_the_empty_set(request, engine):
    session = request.getfixturevalue(engine)
    kinds = [built(kind(), [1, 2]) for kind in (HyperLogLog, KMin, CVM, MisraGries, lambda: Morris(2, 1))]
    rows = session.createDataFrame([(sketch.to_bytes(),) for sketch in kinds], "s binary")
    merged = rows.select(
        S.sketch_merge("s", S.sketch_empty()), S.sketch_merge(S.sketch_empty(), "s")
    ).collect()
    assert [list(map(from_bytes, row)) for row in merged] == [[sketch] * 2 for sketch in kinds]
    hll, kmin = literal(kinds[0]), literal(kinds[1])
    answers = {
        "sketch_empty()": SetSample().to_bytes(),
        "sketch_estimate(sketch_empty())": 0,
        f"sketch_and({kmin}, CAST(NULL AS BINARY))": None,
        f"sketch_and_not(CAST(NULL AS BINARY), {kmin})": None,
        f"sketch_intersection({hll}, sketch_empty())": (0, 0, 0),
        f"sketch_difference({hll}, sketch_empty())": (2, 2, 2),
        f"sketch_jaccard(sketch_empty(), {hll})": 0,
        "sketch_top_items(sketch_empty())": [],
        "sketch_sample(sketch_empty())": [],
        "sketch_frequency(sketch_empty(), 'a')": (0, 0, 0),
    }
    found = session.range(1).selectExpr(*answers)
    assert (found.columns[0], list(found.first())) == ("sketch_empty()", list(answers.values()))


ONE = built(KMin(), [1])
REFUSED = "sketch cannot be part of a set expression; only k-min .kmin_agg., CVM .cvm_agg., DataSketches"
MISTAKES = [
    ("sketch_and(s, {})", built(HyperLogLog(), [1]), f"a HyperLogLog {REFUSED}"),
    ("sketch_and_agg({})", built(FlajoletMartin(), [1]), f"a Flajolet-Martin {REFUSED}"),
    ("sketch_merge({}, sketch_and(s, s))", built(MisraGries(), [1]), f"a Misra-Gries {REFUSED}"),
    ("sketch_and_not(s, {})", built(CVM(seed=2), [1]), "combine sketches with different seeds: 59 and 2"),
    ("sketch_and(s, {})", built(KMin(), ["1"]), "different value classes: integer and string"),
    (
        f"sketch_and({{}}, {literal(built(KMin(9), range(999)))})",
        built(KMin(), built(CVM(200), range(9999)).sample()),
        "picked by their hash",
    ),
]


@pytest.mark.parametrize("engine", ENGINES)
def test_mistakes_are_named(request, engine):
    rows = request.getfixturevalue(engine).createDataFrame([(ONE.to_bytes(),)], "s binary")
    for call, other, message in MISTAKES:
        with pytest.raises(Exception, match=message):
            rows.selectExpr(call.format(literal(other))).collect()
    with pytest.raises(
        AnalysisException if engine == "spark" else Exception, match="n must be a whole number from 1"
    ):
        rows.selectExpr("sketch_at_least_agg(s, 0)").collect()
