"""The functions that read stored sketches give in SQL what the classes give in Python."""

import pytest

from spark_sketches import CVM, PCSA, FlajoletMartin, HyperLogLog, KMin, Tidemark, from_bytes
from spark_sketches import functions as S
from tests.sketches.family import FAMILY
from tests.spark.support import SPARK_VERSION, built, needs_spark


def test_set_operations(spark):
    pairs = [
        (built(create(), range(3 * n)), built(create(), range(2 * n, 4 * n)))
        for n in (10, 9000)
        for create in (HyperLogLog, PCSA, KMin, CVM)
    ]
    cells = [(a.to_bytes(), b.to_bytes()) for a, b in pairs] + [(None, KMin().to_bytes())]
    *rows, nulls = (
        spark.createDataFrame(cells, "a binary, b binary")
        .select(
            S.sketch_intersection("a", "b"),
            S.sketch_difference("a", "b", 0.5),
            S.sketch_bounds("a"),
            S.sketch_jaccard("a", "b"),
        )
        .collect()
    )
    assert nulls == (None,) * 4
    assert [tuple(row) for row in rows[:3]] == [((10, 10, 10), (20, 20, 20), (30, 30, 30), 0.25)] * 3
    for (a, b), row in zip(pairs, rows, strict=True):
        expected = [
            tuple(map(round, bounds)) for bounds in (a.intersection(b), a.difference(b, 0.5), a.bounds())
        ]
        assert tuple(row) == (*expected, a.jaccard(b))
    assert rows[0][0].asDict() == {"estimate": 10, "lower": 10, "upper": 10}


def test_samples_top_items_and_descriptions(spark):
    sample, top, everything, description = spark.sql("""
        SELECT sort_array(sketch_sample(cvm_agg(struct(v, DATE '2024-02-29', 1.50, true)))),
               sketch_top_items(misra_gries_agg(v), 1),
               sketch_top_items(misra_gries_agg(v)), sketch_describe(hll_agg(v, 9))
        FROM VALUES ('b'), ('a'), ('b'), (NULL) AS t(v)""").first()
    assert sample == [f"{{{v}, 2024-02-29, 1.5, true}}" for v in ("a", "b", "null")]
    assert (top, everything) == ([("b", 2, 2)], [("b", 2, 2), ("a", 1, 1)])
    assert description.asDict() == {
        "kind": "HyperLogLog",
        "parameters": {"precision": "9", "seed": "59"},
        "value_class": "string",
        "bytes": 23,
        "exact": True,
        "relative_standard_error": 0.0,
    }


def test_many_small_sketches_beside_a_large_one_and_a_null(spark):
    rows = spark.sql("""
        SELECT g, sketch_intersection(a, b), sketch_difference(a, b, 0.9).upper, sketch_jaccard(a, b),
               sort_array(sketch_sample(b)), sketch_top_items(counters, 1), sketch_describe(a), length(a)
        FROM (SELECT /*+ REPARTITION(1) */ g, if(g = 7, NULL, cvm_agg(v)) AS a, misra_gries_agg(v DIV 2) AS counters,
                     cvm_agg(v) FILTER (WHERE v IN (1, 2)) AS b
              FROM (SELECT id AS g, explode(sequence(1, if(id = 9, 999, 4))) AS v FROM range(300)) GROUP BY g)
        """).collect()
    assert len(rows) == 300
    for g, *answers, description, length in rows:
        size = 999 if g == 9 else 4
        sets = [None] * 3 if g == 7 else [(2, 2, 2), size - 2, 2 / size]
        assert answers == [*sets, ["1", "2"], [("1", 2, 2)]]
        assert g == 7 or description == (
            "CVM",
            {"capacity": "4096", "seed": "59"},
            "integer",
            length,
            True,
            0,
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            "sketch_jaccard(morris_agg(1), morris_agg(1))",
            r"Morris sketch cannot be compared.*k-min \(kmin_agg\), CVM",
        ),
        ("sketch_intersection(hll_agg(1), kmin_agg(1))", "compare a HyperLogLog sketch with a k-min"),
        ("sketch_sample(hll_agg(1))", r"only CVM \(cvm_agg\) can"),
        ("sketch_top_items(cvm_agg(1))", r"only Misra-Gries \(misra_gries_agg\) can"),
    ],
)
def test_a_question_that_a_kind_cannot_answer_names_those_that_can(spark, call, message):
    with pytest.raises(Exception, match=message):
        spark.sql(f"SELECT {call}").collect()


def test_kinds_that_only_python_has(spark):
    halves = [built(FlajoletMartin(), range(start, start + 3000)) for start in (0, 2000)]
    whole = built(FlajoletMartin(), range(5000))
    cells = spark.createDataFrame([tuple(half.to_bytes() for half in halves)], "a binary, b binary")
    merged = S.python_sketch_merge("a", "b")
    row = cells.select(merged, S.python_sketch_estimate(merged), S.sketch_bounds(merged).estimate).first()
    assert row == (whole.to_bytes(), round(whole.estimate()), round(whole.estimate()))
    with pytest.raises(
        Exception, match="Flajolet-Martin sketch exists only in Python: use python_sketch_estimate"
    ):
        cells.select(S.sketch_estimate("a")).collect()


def test_a_column_of_every_kind_is_answered(spark):
    sketches = [member.of(range(300)) for member in FAMILY.values()]
    cells = spark.createDataFrame([(sketch.to_bytes(),) for sketch in sketches], "s binary")
    rows = cells.select(
        S.python_sketch_estimate("s"), S.sketch_bounds("s").upper, S.sketch_describe("s").kind
    )
    expected = [(round(s.estimate()), s.bounds().upper, s.describe().kind) for s in sketches]
    assert [tuple(row) for row in rows.collect()] == expected


@needs_spark(4, 1)
def test_flajolet_martin_and_tidemark_in_sql(spark):
    parts = spark.sql(
        "SELECT fm_agg(id, 16, 3) AS fm, tidemark_agg(id) AS tide FROM range(5000) GROUP BY id % 3"
    )
    merged = parts.agg(S.python_sketch_merge_agg("fm"), S.python_sketch_merge_agg("tide")).first()
    expected = [built(FlajoletMartin(16, seed=3), range(5000)), built(Tidemark(), range(5000))]
    assert list(map(from_bytes, merged)) == expected
    counts = spark.range(5000).agg(S.fm_count_distinct("id", 16, 3), S.tidemark_count_distinct("id")).first()
    assert list(counts) == [round(sketch.estimate()) for sketch in expected]


@pytest.mark.skipif(SPARK_VERSION >= (4, 1), reason="Python aggregates work here")
def test_older_sparks_say_why_python_aggregates_are_missing(spark):
    with pytest.raises(Exception, match=r"need Spark and pyspark 4\.1 or later"):
        spark.sql("SELECT fm_agg(1)")
