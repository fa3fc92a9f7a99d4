import os
import sys
from functools import partial
from pathlib import Path

import pytest

from tests.spark.support import QUICK_JVM, frame_of

os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")

collect_ignore = ["integration"]  # `make test-integration` runs those, with the jars that they need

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
        # These spare work that no test looks at: compiling the same code again, and plans for the absent UI.
        .config("spark.sql.codegen.cache.maxEntries", "2000")
        .config("spark.sql.ui.explainMode", "simple")
        .config("spark.sql.ui.retainedExecutions", "10")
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
    return partial(frame_of, spark)


@pytest.fixture(scope="session")
def counts():
    """A result as {keys: estimate}, with the keys as text joined by spaces."""

    def counts(result):
        keys = result.columns.index("estimate")
        return {" ".join(map(str, row[:keys])): row.estimate for row in result.collect()}

    return counts
