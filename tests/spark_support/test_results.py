import pytest

from spark_sketches.spark_support import results
from tests.spark.support import lose_blocks


def test_work_that_loses_its_checkpoint_is_done_again(spark):
    losses = [lose_blocks]

    def compute():
        pinned = spark.range(3).localCheckpoint()
        if losses:
            losses.pop()(spark)
        return pinned

    assert results.materialized(compute).collect() == [(0,), (1,), (2,)]


def test_a_result_too_large_for_the_driver_needs_a_checkpoint_directory(spark, monkeypatch, tmp_path):
    monkeypatch.setattr(results, "MAX_DRIVER_ROWS", 2)
    with pytest.warns(RuntimeWarning, match="keeps these 3 rows on the executors"):
        results.materialized(lambda: spark.range(3))
    spark.sparkContext.setCheckpointDir(str(tmp_path))
    try:
        kept = results.materialized(lambda: spark.range(3))
    finally:
        spark.sparkContext.setCheckpointDir(None)
    lose_blocks(spark)
    assert kept.count() == 3
