"""On the kernel, the workflows that answer questions need no Python on the executors."""

import pytest

from spark_sketches.workflows import build, count, overlap, rollup, top


@pytest.fixture
def without_python(spark, monkeypatch):
    """A session in which any Python worker fails to start."""
    monkeypatch.setattr(spark.sparkContext, "pythonExec", "/no/such/python")
    return spark.newSession()


def test_count_top_rollup_and_overlap_start_no_python_worker(without_python, tmp_path):
    session = without_python
    rows = session.range(12).selectExpr("id % 2 AS site", "id % 3 AS user")
    build(rows, "user", tmp_path / "users", by="site", sketch="kmin")
    build(rows, "user", tmp_path / "items", by="site", sketch="misra-gries")
    assert count(rows, "user").first() == rollup(session, tmp_path / "users").first() == (3, 3, 3)
    assert [row.lower for row in top(rows, "user").collect()] == [4, 4, 4]
    assert [row.lower for row in rollup(session, tmp_path / "items").collect()] == [4, 4, 4]
    assert overlap(session, tmp_path / "users", by="site").first().jaccard == 1
    with pytest.raises(Exception, match="/no/such/python"):
        rows.selectExpr("python_sketch_estimate(hll_agg(user))").collect()
