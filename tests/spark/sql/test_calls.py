"""How the functions are called and described: like Spark's own, and alike on both engines."""

import itertools
import re

import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import functions as F

from spark_sketches import CVM, PCSA, FlajoletMartin, HyperLogLog, ParameterError, from_bytes
from spark_sketches import functions as S
from spark_sketches.kernel.declarations import DECLARATIONS
from spark_sketches.sketches import SKETCH_KINDS
from spark_sketches.spark.sql.registry import FUNCTIONS
from tests.spark.support import SPARK_VERSION, built, needs_spark

ENGINES = ["spark", pytest.param("python_engine", marks=needs_spark(4, 1))]
ROWS = "(SELECT id AS a, string(id) AS b FROM range(30))"
TUPLE = re.escape("CASE WHEN a IS NOT NULL AND b IS NOT NULL THEN struct(a, b) END")
MISTAKES = [
    ("hll_agg(a, bits => 9)", "no argument is named bits"),
    ("hll_agg(a, 9, precision => 9)", "precision was given twice"),
    ("hll_agg(precision => 9)", "x was not given"),
    ("hll_agg(a, precision => 99)", "precision must be a whole number from 4 to 20"),
    ("hll_count_distinct(a, b)", rf"write hll_count_distinct\({TUPLE}\)"),
    ("kmin_agg(a, b, 1, 2)", rf"write kmin_agg\({TUPLE}\)"),
    ("pcsa_agg(a, 0.005)", "precision must be a whole number .* write error => 0.005"),
    ("morris_count(a, base => 0.02)", "base must be a number .* write error => 0.02"),
    ("cvm_agg(a, 99, error => 0.1)", "only one of capacity and error may be given"),
    ("hll_agg(a, error => 2)", "error must be a number from 0.000000001 to 0.999999999"),
    ("hll_agg(a, error => 0.001)", "that error needs precision 23, and the limit is 20"),
    ("morris_agg(a, error => 0.001)", r"that error needs base 1.0000004718, and the limit is 1.000001"),
    ("sketch_estimate(b)", r"STRING. Decode base64.*unbase64\(\w\).*unhex\(\w\)"),
    ("sketch_merge_agg(b)", "STRING. Decode base64"),
]


@pytest.fixture(scope="module")
def descriptions(spark):
    def describe(name):
        return "\n".join(row[0] for row in spark.sql(f"DESCRIBE FUNCTION EXTENDED {name}").collect())

    return {name: describe(name) for name in [*S.__all__, "spark_sketches_kernel"]}


@pytest.mark.parametrize("engine", ENGINES)
def test_arguments_by_name(request, engine):
    row = (
        request.getfixturevalue(engine)
        .sql(f"""SELECT hll_agg(a, precision => 9), hll_agg(a, seed => 3), cvm_agg(SEED => 1, x => b, capacity => 8),
                        sketch_difference(b => kmin_agg(1), confidence => 0.5, a => kmin_agg(a)).upper
                 FROM {ROWS}""")
        .first()
    )
    values = range(30)
    expected = [
        built(HyperLogLog(9), values),
        built(HyperLogLog(seed=3), values),
        built(CVM(8, 1), map(str, values)),
    ]
    assert [*map(from_bytes, row[:3]), row[3]] == [*expected, 29]


def test_a_column_is_named_by_a_call_that_means_the_same(spark):
    columns = spark.sql(f"SELECT hll_agg(precision => 9, x => a), hll_agg(a, seed => 3) FROM {ROWS}").columns
    assert columns == ["hll_agg(a, 9)", "hll_agg(a, seed => 3)"]


@needs_spark(4, 1)
def test_a_function_that_runs_in_python_beside_the_kernel_takes_names(spark):
    named, in_place = spark.sql(f"SELECT fm_agg(a, seed => 3), fm_agg(a, 256, 3) FROM {ROWS}").first()
    assert named == in_place


@pytest.mark.parametrize("engine", ENGINES)
def test_an_error_gives_the_size_that_for_error_gives(request, engine):
    errors = [0.0022, 0.005, 0.01, 0.0339, 0.034, 0.1, 0.5, 0.99][:: 1 if engine == "spark" else 3]
    kinds = [kind for kind in SKETCH_KINDS.values() if kind.takes_error and kind.in_kernel]
    calls = list(itertools.product(kinds, errors))
    rows = request.getfixturevalue(engine).range(3)
    in_sql = rows.selectExpr(*(f"{kind.sql_prefix}_agg(id, error => {error})" for kind, error in calls))
    in_python = rows.select(
        *(getattr(S, f"{kind.sql_prefix}_agg")("id", error=error) for kind, error in calls)
    )
    for row in (in_sql.first(), in_python.first()):
        for (kind, error), stored in zip(calls, row, strict=True):
            sizes = (
                getattr(each, kind.size.name)
                for each in (from_bytes(stored), kind.sketch_class.for_error(error))
            )
            assert len(set(sizes)) == 1, (kind.name, error)


def test_a_count_takes_an_error_beside_a_seed(spark):
    counted = spark.sql("SELECT pcsa_count_distinct(id, error => 0.1, seed => 3) FROM range(9000)")
    assert counted.columns == ["pcsa_count_distinct(id, seed => 3, error => 0.1)"]
    assert counted.first()[0] == round(built(PCSA.for_error(0.1, seed=3), range(9000)).estimate())


@needs_spark(4, 1)
def test_a_function_that_runs_in_python_beside_the_kernel_takes_an_error(spark):
    row = spark.range(3).select(F.expr("fm_agg(id, error => 0.3)"), S.fm_agg("id", error=0.3)).first()
    assert [from_bytes(each).copies for each in row] == [FlajoletMartin.for_error(0.3).copies] * 2


@pytest.mark.parametrize(("call", "message"), MISTAKES)
def test_the_kernel_explains_a_mistaken_call_at_analysis(spark, call, message):
    with pytest.raises(AnalysisException, match=message):
        spark.sql(f"SELECT {call} FROM {ROWS}")


@needs_spark(4, 1)
@pytest.mark.parametrize(("call", "message"), MISTAKES)
def test_python_explains_a_mistaken_call(python_engine, call, message):
    with pytest.raises(Exception, match=message):
        python_engine.sql(f"SELECT {call} FROM {ROWS}").collect()


@pytest.mark.parametrize("columns", ["a, b", "t.a, u.a, t.`c d`", "a > 0, concat(b, 'x')"])
def test_the_advice_for_several_columns_counts_as_count_distinct_does(spark, columns):
    rows = (
        "(SELECT nullif(id % 3, 0) AS a, nullif(id % 4, 0) AS b, nullif(id % 5, 0) AS `c d` FROM range(60))"
    )
    source = f"{rows} AS t, {rows} AS u" if "u." in columns else rows
    with pytest.raises(AnalysisException) as refusal:
        spark.sql(f"SELECT hll_count_distinct({columns}) FROM {source}")
    advice = re.search(r"write (hll_count_distinct\(.* END\))", str(refusal.value))[1]
    ours, exact = spark.sql(f"SELECT {advice}, count(DISTINCT {columns}) FROM {source}").first()
    assert ours == exact


def test_the_dataframe_api_explains_a_mistaken_call(spark):
    for second in ("b", F.col("b")):
        with pytest.raises(ParameterError, match=rf'write hll_count_distinct\(expr\("{TUPLE}"\)\)'):
            S.hll_count_distinct("a", second)
    with pytest.raises(ParameterError, match=r"pass error=0\.01"):
        S.kmin_agg("a", 0.01)
    with pytest.raises(ParameterError, match="only one of precision and error"):
        S.hll_agg("a", 12, error=0.01)
    with pytest.raises(ParameterError, match="error must be a number"):
        S.hll_agg("a", error=5)


def test_every_declared_function_is_served_by_python_and_given_to_dataframes():
    assert sorted(function.name for function in FUNCTIONS) == sorted(DECLARATIONS) == S.__all__


def test_a_description_gives_the_declared_arguments(descriptions):
    for function in FUNCTIONS:
        name, arguments, required = function.signature
        needed, optional = (
            [each.name for each in part] for part in (arguments[:required], arguments[required:])
        )
        call = ", ".join(needed) + "".join(f" [, {each}" for each in optional) + "]" * len(optional)
        assert f"Usage: {name}({call.replace('error', 'error => e')}) - " in descriptions[name]
        for argument, default in re.findall(r"\* (\w+) - .*; (\S+) by default", descriptions[name]):
            assert [float(default)] == [each.default for each in arguments if each.name == argument], name


def test_every_function_has_an_example_that_gives_what_it_says(spark, descriptions):
    python_aggregates = {f.name for f in FUNCTIONS if f.is_aggregate and not f.in_kernel}
    for name, text in descriptions.items():
        if name not in python_aggregates or SPARK_VERSION >= (4, 1):
            query, result = re.search(r"> (SELECT .*);\n +(.*)", text).groups()
            assert f"{name}(" in query
            assert spark.sql(f"SELECT string(r) FROM ({query}) AS t(r)").collect() == [(result,)], name
