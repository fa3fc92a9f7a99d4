"""Morris's coins are independent everywhere. Each check of a mean or a variance allows 4.5 standard errors, so the
unseeded ones together raise a false alarm about once in 5,000 runs."""

import numpy as np
import pyarrow as pa
import pytest

import spark_sketches
from spark_sketches import Morris, from_bytes
from spark_sketches import functions as S
from spark_sketches.spark.sql.repeatable import GroupSketch
from tests.spark.support import FAST, MEMORY_LIMIT, OPERATOR, SPARK_VERSION, metric, needs_spark, settings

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


def again(df):
    """The analyzed query, planned and run afresh under the present settings."""
    return df.select("*")


def tokenless(events, groups):
    """Rows of g, a and b, with counters as Python stores them when they have no seed."""
    counters = [Morris(BASE) for _ in range(2 * groups)]
    for counter in counters:
        counter.add_events(events)
    cells = [counter.to_bytes() for counter in counters]
    return list(zip(range(groups), cells[::2], cells[1::2], strict=True)), "g int, a binary, b binary"


def test_a_query_that_is_run_again_tosses_the_same_coins_in_any_order_and_with_any_memory(spark):
    spark.createDataFrame(*tokenless(300, 600)).createOrReplaceTempView("tokenless")
    # The number of shuffle partitions decides which rows meet in a task, and in what order.
    counts = spark.sql(f"""
        SELECT g % 300, morris_agg(v, {BASE}), morris_count(string(v), {BASE}), sketch_merge_agg(a)
        FROM (SELECT g, a, explode(sequence(1, 100)) AS v FROM tokenless DISTRIBUTE BY v, g) GROUP BY 1""")

    def run(partitions, **changes):
        fixed = {"spark.sql.adaptive.enabled": False, "spark.sql.shuffle.partitions": partitions}
        with settings(spark, fixed | changes):
            result = again(counts)
            return sorted(result.collect()), metric(result, OPERATOR, "numFlushes")

    (first, _), (flushed, flushes) = run(2), run(3, **{MEMORY_LIMIT: 40_000})
    assert flushes > 3
    assert first == flushed == run(5, **{FAST: False})[0]
    assert_as_theory([row[2] for row in first], 200)


@pytest.mark.parametrize("engine", ["spark", pytest.param("python_engine", marks=needs_spark(4, 1))])
def test_where_agrees_with_the_value_shown(request, engine):
    session = request.getfixturevalue(engine)
    session.createDataFrame(*tokenless(500, 200)).createOrReplaceTempView("pairs")
    sources = [
        f"SELECT morris_count(1, {BASE}) AS c FROM range(0, 200000, 1, 2) GROUP BY id % 200",
        "SELECT sketch_estimate(sketch_merge(a, b)) AS c FROM pairs",
        "SELECT sketch_estimate(sketch_merge_agg(s)) AS c "
        "FROM (SELECT g, explode(array(a, b)) AS s FROM pairs) GROUP BY g",
    ]
    # Python's aggregates know neither their key nor their query, so a view that is used twice is counted twice.
    for source in sources if engine == "spark" else sources[1:2]:
        session.sql(f"CREATE OR REPLACE TEMP VIEW counts AS {source}")
        both = "SELECT true, c FROM counts WHERE c > 1000 UNION ALL SELECT false, c FROM counts"
        rows = session.sql(both).collect()
        everything = [c for filtered, c in rows if not filtered]
        assert sorted(c for filtered, c in rows if filtered) == sorted(c for c in everything if c > 1000)
        assert_as_theory(everything, 1000)
    merged = S.sketch_estimate(S.sketch_merge("a", "b"))
    assert min(column(session.table("pairs").where(merged > 1000).select(merged))) > 1000


def test_having_and_order_by_see_the_count_that_is_shown(spark):
    call = f"morris_count(id, {BASE})"
    counts = f"SELECT {call} + 0 FROM range(200000) GROUP BY id % 200"
    assert min(column(spark.sql(f"{counts} HAVING {call} > 1000"))) > 1000
    ordered = column(spark.sql(f"{counts} ORDER BY {call}"))
    assert ordered == sorted(ordered)


@pytest.mark.parametrize("engine", ["spark", pytest.param("python_engine", marks=needs_spark(4, 1))])
def test_groups_of_the_same_counters_with_no_token_merge_independently(request, engine):
    one = Morris(2)
    one.add("event")
    query = f"SELECT sketch_estimate(sketch_merge_agg(X'{one.to_bytes().hex()}')) FROM range(6000) GROUP BY id % 2000"
    assert_as_theory(column(request.getfixturevalue(engine).sql(query)), 3, base=2)


def test_keys_of_any_type_and_windows_give_independent_coins(spark):
    key = "map(1, id % 500)" if SPARK_VERSION >= (4, 0) else "array(id % 500)"
    assert_as_theory(
        column(spark.sql(f"SELECT morris_count(1, {BASE}) FROM range(50000) GROUP BY {key}")), 100
    )
    running = f"morris_count(1, {BASE}) OVER (PARTITION BY id % 500 ORDER BY id)"
    assert_as_theory(
        column(spark.sql(f"SELECT * FROM (SELECT id, {running} FROM range(50000)) WHERE id >= 49500")), 100
    )


@pytest.mark.parametrize("template", [Morris(BASE), spark_sketches.Mean(Morris(BASE), 1)])
def test_summarize_by_draws_its_seed_once(spark, template):
    rows = spark.range(0, 100000, 1, 2).selectExpr("id % 200 AS g", "id")
    counters, others = (spark_sketches.summarize_by(rows, "g", "id", template) for _ in range(2))
    first = sorted(counters.collect())
    assert first == sorted(again(counters).collect()) != sorted(others.collect())
    assert_as_theory([from_bytes(cell).estimate() for _, cell in first], 500)


def test_pythons_counters_do_not_depend_on_the_order_or_the_batches_of_their_rows():
    def counted(*batches):
        group = GroupSketch(Morris(BASE), stream=1, query_seed=2)
        for batch in batches:
            group.add(pa.array(batch))
        return group.to_bytes()

    assert counted(range(900)) == counted(range(899, 300, -1), [None, *range(301)]) != counted(range(1, 901))
