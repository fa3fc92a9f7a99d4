import pytest

from spark_sketches import ParameterError
from spark_sketches.workflows import InputWarning, TimeBucket, build, expire, rollup


def test_only_whole_periods_expire(spark, frame, counts, tmp_path):
    rows = frame("u|t", "a|2024-01-30", "b|2024-01-31", "c|2024-02-01", "d|2024-02-20", "e|")
    with pytest.warns(InputWarning, match="no date"):
        build(rows, "u", tmp_path, bucket=TimeBucket("t", "month"))
    assert len(expire(spark, tmp_path, before="2030-01-01", dry_run=True)) == 4
    assert expire(spark, tmp_path, before="2024-02-10") == [
        (f"2024-01-{day}", "expired", 0, 1) for day in (30, 31)
    ]
    assert counts(rollup(spark, tmp_path, by="month")) == {"2024-02-01": 2, "None": 1}


def test_a_table_with_no_time_key_has_nothing_to_expire(spark, frame, tmp_path):
    build(frame("u", "a"), "u", tmp_path)
    with pytest.raises(ParameterError, match="no time key"):
        expire(spark, tmp_path, before="2024-01-01")
