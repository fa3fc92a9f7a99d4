"""An engine that was chosen stays chosen."""

import pytest
from pyspark.sql import SparkSession

from spark_sketches import EngineError, ParameterError, register, workflows
from tests.spark.support import OPERATOR, needs_spark, plan_text

pytestmark = needs_spark(4, 1)


def engines(session):
    """What `register` says, and what a plan shows."""
    said = register(session)
    return said, "kernel" if OPERATOR in plan_text(
        session.sql("SELECT hll_agg(id) FROM range(9)")
    ) else "python"


def test_the_kernel_chosen_after_a_fallback_stays(spark, monkeypatch):
    def refuse(*_):
        raise EngineError("not yet")

    session = spark.newSession()
    monkeypatch.setattr("spark_sketches.kernel.gateway.Kernel.__init__", refuse)
    with pytest.warns(RuntimeWarning, match="Python engine, because not yet"):
        assert register(session) == "python"
    monkeypatch.undo()
    assert engines(session) == ("python", "python")
    register(session, "kernel")
    assert engines(session) == ("kernel", "kernel")


def test_python_stays_through_workflows_that_need_the_kernel(spark, tmp_path, monkeypatch):
    session = spark.newSession()
    register(session, "python")
    rows = session.range(3)
    exact = workflows.count(rows, "id", exact=True)
    assert engines(session) == ("python", "python")
    assert exact.collect() == [(3, 3, 3, 3)]
    workflows.build(data=rows, columns="id", output=tmp_path / "table")
    workflows.rollup(session, tmp_path / "table")
    with pytest.raises(ParameterError):
        workflows.top(rows, "id", k=0, verify=True)
    assert engines(session) == ("python", "python")

    # Making another object for the same session also makes that one the default.
    for name in ("_instantiatedSession", "_activeSession"):
        monkeypatch.setattr(SparkSession, name, getattr(SparkSession, name))
    assert engines(SparkSession(spark.sparkContext, session._jsparkSession)) == ("python", "python")
    SparkSession(spark.sparkContext, spark._jsparkSession)
