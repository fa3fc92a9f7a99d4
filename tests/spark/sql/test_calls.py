"""How the functions are called and described: like Spark's own, and alike on both engines."""

import re

import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import functions as F

from spark_sketches import CVM, HyperLogLog, ParameterError, from_bytes
from spark_sketches import functions as S
from spark_sketches.spark.sql.catalogue import FUNCTIONS
from tests.spark.support import SPARK_VERSION, built, needs_spark

ENGINES = ["spark", pytest.param("python_engine", marks=needs_spark(4, 1))]
ROWS = "(SELECT id AS a, string(id) AS b FROM range(30))"
MISTAKES = [
    ("hll_agg(a, bits => 9)", "no argument is named bits"),
    ("hll_agg(a, 9, precision => 9)", "precision was given twice"),
    ("hll_agg(precision => 9)", "x was not given"),
    ("hll_agg(a, precision => 99)", "precision must be a whole number from 4 to 20"),
    ("hll_count_distinct(a, b)", r"write hll_count_distinct\(struct\(a, b\)\)"),
    ("kmin_agg(a, b, 1, 2)", r"write kmin_agg\(struct\(a, b\)\)"),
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


@pytest.mark.parametrize(("call", "message"), MISTAKES)
def test_the_kernel_explains_a_mistaken_call_at_analysis(spark, call, message):
    with pytest.raises(AnalysisException, match=message):
        spark.sql(f"SELECT {call} FROM {ROWS}")


@needs_spark(4, 1)
@pytest.mark.parametrize(("call", "message"), MISTAKES)
def test_python_explains_a_mistaken_call(python_engine, call, message):
    with pytest.raises(Exception, match=message):
        python_engine.sql(f"SELECT {call} FROM {ROWS}").collect()


def test_a_second_column_in_the_dataframe_api_points_to_struct(spark):
    for second in ("b", F.col("b")):
        with pytest.raises(ParameterError, match=r"write hll_count_distinct\(struct\(a, b\)\)"):
            S.hll_count_distinct("a", second)


def test_both_catalogues_give_a_function_the_same_arguments(descriptions):
    for function in FUNCTIONS:
        name, arguments, required = function.signature
        needed, optional = (
            [each.name for each in part] for part in (arguments[:required], arguments[required:])
        )
        call = ", ".join(needed) + "".join(f" [, {each}" for each in optional) + "]" * len(optional)
        assert f"Usage: {name}({call}) - " in descriptions[name]
        for argument, default in re.findall(r"\* (\w+) - .*; (\S+) by default", descriptions[name]):
            assert [float(default)] == [each.default for each in arguments if each.name == argument], name


def test_every_function_has_an_example_that_gives_what_it_says(spark, descriptions):
    python_aggregates = {f.name for f in FUNCTIONS if f.is_aggregate and not f.in_kernel}
    for name, text in descriptions.items():
        if name not in python_aggregates or SPARK_VERSION >= (4, 1):
            query, result = re.search(r"> (SELECT .*);\n +(.*)", text).groups()
            assert f"{name}(" in query
            assert spark.sql(f"SELECT string(r) FROM ({query}) AS t(r)").collect() == [(result,)], name
