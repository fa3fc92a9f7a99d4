"""Values that were picked by their own hash, as a sample's are, get the right count or an error."""

import pytest

from spark_sketches import CVM, HyperLogLog, summarize
from tests.spark.support import FAST, needs_spark, settings

REFUSAL = "picked by their hash under the seed 59.*seed => 58"
STRINGS = [f"u{number}" for number in range(100_000)]


@pytest.fixture(scope="module")
def sample():
    users = CVM()
    users.update(STRINGS)
    return users.sample()


@pytest.mark.parametrize(("partitions", "fused"), [(1, "true"), (4, "true"), (1, "false")])
def test_a_sample_is_refused_and_counted_under_another_seed(spark, sample, partitions, fused):
    rows = spark.createDataFrame([(user,) for user in sample], "x STRING").repartition(partitions)
    with settings(spark, {FAST: fused}):
        for call in ("hll_agg(x)", "kmin_count_distinct(x, 1024)", "cvm_agg(x, 1024)"):
            with pytest.raises(Exception, match=REFUSAL):
                rows.selectExpr(call).collect()
        counts = rows.selectExpr(
            "kmin_count_distinct(x)",
            "hll_count_distinct(x, seed => 58)",
            "pcsa_count_distinct(x)",
            "kmin_count_distinct(x, 1024, 58)",
            "cvm_count_distinct(x, 1024, 58)",
        ).first()
    assert counts[0] == len(sample) == 3117
    assert counts == pytest.approx([3117] * 5, rel=0.1)


@pytest.mark.parametrize(
    "call", ["hll_count_distinct(x)", "kmin_agg(x, 1024)", "cvm_count_distinct(x, 1024)"]
)
def test_a_mixture_is_refused(spark, sample, call):
    others = spark.range(0, 20_000, 1, 2).selectExpr("concat('v', id)")
    rows = spark.createDataFrame([(user,) for user in sample], "x STRING").union(others)
    with pytest.raises(Exception, match=REFUSAL):
        rows.selectExpr(call).collect()


@needs_spark(4, 1)
def test_the_python_engine_refuses_it_too(python_engine, sample):
    rows = python_engine.createDataFrame([(user,) for user in sample], "x STRING")
    with pytest.raises(Exception, match=REFUSAL):
        rows.selectExpr("kmin_count_distinct(x, 1024)").collect()
    with pytest.raises(Exception, match=REFUSAL):
        summarize(rows, "x", HyperLogLog()).estimate()
