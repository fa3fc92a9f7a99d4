"""The functions behave as Spark's own aggregates do, in every shape of query."""

import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import functions as F

import spark_sketches
from spark_sketches import CVM, PCSA, HyperLogLog, KMin, MisraGries, Morris, ParameterError, from_bytes
from spark_sketches import functions as S
from spark_sketches.kernel.signature import ERROR, ValueColumn
from spark_sketches.spark.sql.registry import FUNCTIONS
from tests.spark.support import FAST, built, metric, settings

DISTINCT = {"hll": HyperLogLog, "pcsa": PCSA, "kmin": KMin, "cvm": CVM}
KERNEL_BUILDERS = [f for f in FUNCTIONS if f.in_kernel and ValueColumn("x") in f.signature.arguments]


@pytest.fixture(autouse=True)
def visits(spark):
    rows = spark.sql(
        "SELECT id, id % 3 AS a, string(id % 2) AS b, nullif(id % 37, 5) AS v FROM range(0, 200, 1, 3)"
    )
    rows.createOrReplaceTempView("visits")
    return rows


@pytest.mark.parametrize(
    "query",
    [
        "SELECT a, count(*), count(DISTINCT b), {}v) FROM visits GROUP BY a",
        "SELECT a, count(DISTINCT id), count(DISTINCT b), {}v) FROM visits GROUP BY a",
        "SELECT a, {}v) FILTER (WHERE id < 20) FROM visits GROUP BY a",
        "SELECT id % 50 FROM visits GROUP BY 1 HAVING {}v) < 4",
        "SELECT a, b, {}v) FROM visits GROUP BY ROLLUP (a, b)",
        "SELECT a, b, {}v) FROM visits GROUP BY CUBE (a, b)",
        "SELECT {}v) FROM visits WHERE id < 0",
        "SELECT a, (SELECT {}v) FROM visits i WHERE i.a = o.a + 1) FROM (SELECT DISTINCT a FROM visits) o",
        "SELECT {}v + (SELECT max(a) FROM visits)) FROM visits",
    ],
)
def test_small_counts_equal_count_distinct(spark, query):
    expected = sorted(spark.sql(query.format("count(DISTINCT ")).collect(), key=lambda row: repr(tuple(row)))
    assert expected
    for kind in DISTINCT:
        rows = spark.sql(query.format(f"{kind}_count_distinct(")).collect()
        assert sorted(rows, key=lambda row: repr(tuple(row))) == expected


@pytest.mark.parametrize(
    "frame",
    [
        "",
        "ORDER BY id",
        "ORDER BY id ROWS BETWEEN 9 PRECEDING AND 2 PRECEDING",
        "ORDER BY id RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    ],
)
def test_window_frames(spark, frame):
    calls = ", ".join(f"{kind}_count_distinct(v) OVER w" for kind in DISTINCT)
    rows = spark.sql(f"""SELECT size(collect_set(v) OVER w), {calls}, size(frequent_items(v) OVER w)
                         FROM visits WINDOW w AS (PARTITION BY a {frame})""").collect()
    assert len(rows) == 200
    assert all(len(set(row)) == 1 for row in rows)


def test_a_sample_that_a_window_reads_goes_on_sampling(spark):
    rows = spark.sql("""SELECT cvm_agg(concat('user-000', id), 70) OVER w, kmin_agg(id, 70) OVER w
                        FROM range(900) WINDOW w AS (ORDER BY id DIV 150) ORDER BY id""").collect()
    for seen in range(150, 901, 150):
        expected = [built(CVM(70), [f"user-000{n}" for n in range(seen)]), built(KMin(70), range(seen))]
        assert list(map(from_bytes, rows[seen - 1])) == expected


def test_pivot_keeps_parameters(visits):
    rows = visits.groupBy("a").pivot("b", ["0", "1"]).agg(S.hll_agg("id", precision=9, seed=3)).collect()
    for a, *cells in rows:
        for b, cell in enumerate(cells):
            assert from_bytes(cell) == built(
                HyperLogLog(9, 3), [i for i in range(200) if (i % 3, i % 2) == (a, b)]
            )
    assert len(rows) == 3


def test_columns_are_named_as_spark_names_its_own(spark, visits):
    names = [
        "hll_count_distinct(v)",
        "kmin_agg(v, 64)",
        "morris_count(v, 1.5, 7)",
        "sketch_estimate(cvm_agg((v + 1)))",
    ]
    names += ["sketch_bounds(hll_agg(v), 0.9)"]
    columns = [S.hll_count_distinct("v"), S.kmin_agg(visits.v, k=64), S.morris_count("v", base=1.5, seed=7)]
    columns += [S.sketch_estimate(S.cvm_agg(F.col("v") + 1)), S.sketch_bounds(S.hll_agg("v"), confidence=0.9)]
    assert visits.selectExpr(*names).columns == visits.agg(*columns).columns == names


def test_every_sql_function_has_a_python_twin(spark):
    assert sorted(S.__all__) == sorted(function.name for function in FUNCTIONS)
    for function in FUNCTIONS:
        arguments = [
            getattr(argument, "default", "c")
            for argument in function.signature.arguments
            if argument != ERROR
        ]
        column = getattr(S, function.name)(*arguments)
        assert str(column).startswith(f"Column<'{function.name}({'c' if arguments else ')'}")


@pytest.mark.parametrize("fast", [True, False])
def test_only_one_buffer_a_partition_is_shuffled(spark, fast):
    with settings(spark, {FAST: fast}):
        result = spark.sql(
            "SELECT id DIV 1000000, hll_agg(id), cvm_agg(id) FROM range(0, 1000000, 1, 8) GROUP BY 1"
        )
        assert len(result.collect()) == 1
    assert metric(result, "Exchange", "shuffleRecordsWritten") == 8


def test_nothing_in(spark):
    for source in ("range(0)", "(SELECT string(NULL) AS id)"):
        row = spark.sql(f"""SELECT hll_agg(id), kmin_agg(id), cvm_agg(id), morris_agg(id), misra_gries_agg(id),
            hll_count_distinct(id), morris_count(id), frequent_items(id), sketch_merge_agg(NULL)
            FROM {source}""").first()
        assert [from_bytes(cell) for cell in row[:5]] == [
            HyperLogLog(),
            KMin(),
            CVM(),
            Morris(),
            MisraGries(),
        ]
        assert row[5:] == (0, 0, [], None)


def test_null_sketches(spark):
    full = built(KMin(), [1, 2]).to_bytes()
    cells = spark.createDataFrame([(full, None)], "s binary, n binary")
    row = cells.selectExpr(
        "sketch_merge(s, n)", "sketch_merge(NULL, s)", "sketch_merge(n, n)", "sketch_estimate(n)"
    ).first()
    assert row == (full, full, None, None)
    assert cells.selectExpr("explode(array(n, s, n))").agg(S.sketch_merge_agg("col")).first()[0] == full


@pytest.mark.parametrize("fast", [True, False])
def test_different_sizes_merge_to_the_smaller(spark, fast):
    sizes = [("hll", 12, 14), ("hll", 4, 20), ("pcsa", 5, 14), ("kmin", 100, 1000), ("cvm", 100, 1000)]
    # Either side may be empty, sparse at both sizes, sparse at only the larger, or dense.
    counts = [0, 20, 600, 5000]
    for kind, small, large in sizes:
        create = DISTINCT[kind]
        pairs = [
            (built(create(small), range(a)), built(create(large), range(10, 10 + b)))
            for a in counts
            for b in counts
        ]
        pairs += [(b, a) for a, b in pairs]
        cells = spark.createDataFrame(
            [(i, a.to_bytes(), b.to_bytes()) for i, (a, b) in enumerate(pairs)], "i int, a binary, b binary"
        )
        with settings(spark, {FAST: fast}):
            rows = (
                cells.selectExpr("i", "sketch_merge(a, b) AS pair", "explode(array(a, b)) AS s")
                .groupBy("i", "pair")
                .agg(S.sketch_merge_agg("s"))
                .collect()
            )
        assert len(rows) == len(pairs)
        for i, pair, group in rows:
            assert from_bytes(pair) == from_bytes(group) == pairs[i][0].merge(pairs[i][1]), (kind, i)


def test_precision_12_merged_with_14_is_precision_12(spark):
    assert spark.sql("""SELECT sketch_merge(hll_agg(id, 12) FILTER (WHERE id < 60000),
                                            hll_agg(id, 14) FILTER (WHERE id > 40000))
                        = hll_agg(id, 12) FROM range(100000)""").first()[0]


def test_cvm_sketches_of_the_same_values_merge_to_their_count(spark):
    copies = spark.sql("SELECT cvm_agg(id % 100000) AS s FROM range(0, 800000, 1, 8) GROUP BY id DIV 100000")
    assert copies.agg(S.sketch_estimate(S.sketch_merge_agg("s"))).first()[0] == pytest.approx(
        100000, rel=0.06
    )


def test_stored_sizes(spark):
    row = spark.sql("""SELECT length(hll_agg(id)), length(hll_agg(id) FILTER (WHERE id < 100)),
        length(hll_agg(id % 2)), length(morris_agg(id)), length(morris_agg(id, 1.0002, -1))
        FROM range(1000000)""").first()
    assert all(size <= limit for size, limit in zip(row, (2200, 450, 32, 24, 24), strict=True)), row


def test_two_calls_that_differ_in_a_parameter_stay_two(spark):
    calls = ["hll_agg(id, 5)", "hll_agg(id, 6)", "hll_agg(id, 5, 1)", "kmin_agg(id, 5)"]
    expected = [
        built(sketch, range(99)) for sketch in (HyperLogLog(5), HyperLogLog(6), HyperLogLog(5, 1), KMin(5))
    ]
    together = spark.sql(f"SELECT {', '.join(calls)} FROM range(99)").first()
    # Spark reuses a shuffle, or merges subqueries, when two plans have the same canonical form.
    united = [
        row[0]
        for row in spark.sql(" UNION ALL ".join(f"SELECT {call} FROM range(99)" for call in calls)).collect()
    ]
    nested = spark.sql("SELECT " + ", ".join(f"(SELECT {call} FROM range(99))" for call in calls)).first()
    for cells in (together, united, nested):
        assert list(map(from_bytes, cells)) == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("sketch_merge(hll_agg(v), kmin_agg(v))", "a HyperLogLog sketch with a k-min sketch"),
        ("sketch_merge(hll_agg(v, 12, 1), hll_agg(v, 12, 2))", "different seeds: 1 and 2"),
        ("sketch_merge(cvm_agg(v), cvm_agg(b))", "different value classes: integer and string"),
        ("sketch_merge(hll_agg(array(v)), hll_agg(array(b)))", "array<integer> and array<string>"),
        ("sketch_merge(morris_agg(v, 2), morris_agg(v, 1.5))", "different bases: 2.0 and 1.5"),
        ("sketch_estimate(substr(hll_agg(v), 1, 20))", "truncated sketch: 20 of"),
        ("sketch_estimate(X'')", "truncated sketch"),
        ("sketch_estimate(overlay(hll_agg(v) PLACING X'FFFF' FROM 30))", "checksum does not match"),
        ("sketch_estimate(overlay(hll_agg(v) PLACING X'02' FROM 3))", "format version 2, newer"),
        ("sketch_estimate(binary('hello, world'))", "not a spark_sketches sketch"),
        ("sketch_merge(hll_sketch_agg(v), hll_agg(v))", "hash values differently"),
        ("sketch_merge(kmin_agg(v), datasketches_theta_agg(v))", "hash values differently"),
    ],
)
def test_errors_name_their_cause(visits, call, message):
    with pytest.raises(Exception, match=message):
        visits.selectExpr(call).collect()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("hll_agg(v, id)", "precision must be a constant"),
        ("hll_agg(v, NULL)", "precision must be a whole number from 4 to 20, not NULL"),
        ("hll_agg(v, 12.5)", "precision must be a whole number"),
        ("hll_agg(v, '12')", "precision must be a whole number"),
        ("morris_agg(v, double('NaN'))", "base must be a number from 1.000001 to 16"),
        ("hll_agg()", r"the call is hll_agg\(x \[, precision \[, seed \[, error => e\]\]\]\)"),
        ("frequent_items(v, 10, 1, 2)", "4 arguments were given"),
        ("sketch_merge_agg(b)", "a sketch is BINARY"),
        ("sketch_bounds(v)", "a sketch is BINARY"),
        ("sketch_bounds(hll_agg(v), 95)", "confidence must be a number from"),
        ("sketch_top_items(binary(b), id)", "n must be a constant"),
    ],
)
def test_arguments_are_checked_at_analysis(visits, call, message):
    with pytest.raises(AnalysisException, match=message):
        visits.selectExpr(call)


@pytest.mark.parametrize("function", KERNEL_BUILDERS, ids=lambda function: function.name)
def test_the_kernel_and_python_state_the_same_ranges(visits, function):
    size = function.signature.arguments[1]
    visits.selectExpr(
        *(
            f"{function.name}(v, {limit})"
            for limit in (size.lowest, size.highest, f"nvl(NULL, {size.default})")
        )
    )
    step = 1 if isinstance(size.default, int) else 1e-7
    for outside in (size.lowest - step, size.highest + step):
        with pytest.raises(ParameterError) as refusal:
            getattr(S, function.name)("v", outside)
        with pytest.raises(AnalysisException, match=str(refusal.value).partition(", not")[0]):
            visits.selectExpr(f"{function.name}(v, {outside})")


def test_register_is_idempotent_and_changes_nothing_else(spark):
    session = spark.newSession()
    assert not any(session.catalog.functionExists(function.name) for function in FUNCTIONS)
    before = session.sql("SET").collect()
    assert [spark_sketches.register(session), spark_sketches.register(session)] == ["kernel", "kernel"]
    assert session.sql("SET").collect() == before
    assert session._jsparkSession.experimental().extraStrategies().size() == 1
    assert session.sql("SELECT sketch_bounds(hll_agg(id)).upper FROM range(9)").first()[0] == 9
    with pytest.raises(ParameterError, match="engine must be"):
        spark_sketches.register(session, "scala")
