"""An engine that was chosen stays chosen, and a jar that is given is checked."""

import zipfile

import pytest
from pyspark.sql import SparkSession

from spark_sketches import EngineError, ParameterError, register, workflows
from tests.spark.support import OPERATOR, needs_spark, plan_text


def engines(session):
    """What `register` says, and what a plan shows."""
    said = register(session)
    return said, "kernel" if OPERATOR in plan_text(
        session.sql("SELECT hll_agg(id) FROM range(9)")
    ) else "python"


@needs_spark(4, 1)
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


@needs_spark(4, 1)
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


def test_a_jar_that_is_not_this_releases_kernel_is_refused(spark, tmp_path):
    (tmp_path / "text.jar").write_text("no zip")
    for name, member in {"foreign": "Main.class", "older": "spark_sketches/Kernel.class"}.items():
        with zipfile.ZipFile(tmp_path / f"{name}.jar", "w") as jar:
            jar.writestr(member, "")
    reasons = {
        "absent": "No such file",
        "text": "not a zip",
        "foreign": "not an intact",
        "older": "another release",
    }
    for name, reason in reasons.items():
        with pytest.raises(ParameterError, match=reason):
            register(spark, jar=tmp_path / f"{name}.jar")
    with pytest.raises(ParameterError, match="jar is for the kernel"):
        register(spark, "python", jar=tmp_path / "older.jar")
