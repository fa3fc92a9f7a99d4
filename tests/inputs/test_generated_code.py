"""The JVM interprets a method of over 8,000 bytes, which makes a read several times slower."""

import re

import pytest

from spark_sketches.inputs import read_input
from tests.spark.support import settings

NAMES = [f"column_{index}" for index in range(30)]


@pytest.mark.parametrize("format", ["csv", "json"])
@pytest.mark.parametrize("used", [2, 6])
def test_the_loop_over_rows_is_short_enough_to_be_compiled(spark, tmp_path, as_large, format, used):
    rows = spark.range(0, 1000, 1, 1).selectExpr(*(f"id AS {name}" for name in NAMES))
    rows.write.save(str(tmp_path / "in"), format, header=True)
    with settings(spark, {"spark.sql.adaptive.enabled": "false"}):
        frame = read_input(spark, str(tmp_path / "in"), columns=NAMES[:used]).select(*NAMES[:used])
        report = spark._jvm.PythonSQLUtils.explainString(frame._jdf.queryExecution(), "codegen")
    sizes = [int(size) for size in re.findall(r"maxMethodCodeSize:(\d+)", report)]
    assert 0 < max(sizes) <= 8000
