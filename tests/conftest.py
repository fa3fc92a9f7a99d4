import os
import sys
from pathlib import Path

import pytest

from spark_sketches.spark_support.sql import literal
from tests.spark.support import QUICK_JVM

os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")

# Tests that share a Spark session go to one worker, and so always meet it in the same state.
_SHARED_SESSIONS = {
    "spark": "sql",
    "kernel": "sql",
    "released": "sql",
    "test_docs.py": "sql",
    "cli": "files",
    "inputs": "files",
    "spark_support": "files",
    "tables": "files",
    "workflows": "files",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        place = item.path.relative_to(Path(__file__).parent).parts[0]
        item.add_marker(pytest.mark.xdist_group(_SHARED_SESSIONS.get(place, item.path.name)))


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """The one local session that all in-process Spark tests share."""
    from pyspark.sql import SparkSession

    session = (
        SparkSession.builder.master("local[2]")
        .config("spark.driver.memory", "2g")
        .config("spark.driver.extraJavaOptions", QUICK_JVM)
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", "4")
        .config("spark.sql.session.timeZone", "UTC")
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("OFF")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def frame(spark):
    """A DataFrame of text from lines like "ann|2024-01-01", where an empty field is NULL."""

    def frame(header, *lines):
        cells = ([literal(x) if x else "CAST(NULL AS STRING)" for x in line.split("|")] for line in lines)
        values = ", ".join(f"({', '.join(row)})" for row in cells)
        return spark.sql(f"SELECT * FROM VALUES {values}").toDF(*header.split("|"))

    return frame


@pytest.fixture(scope="session")
def counts():
    """A result as {keys: estimate}, with the keys as text joined by spaces."""

    def counts(result):
        keys = result.columns.index("estimate")
        return {" ".join(map(str, row[:keys])): row.estimate for row in result.collect()}

    return counts
