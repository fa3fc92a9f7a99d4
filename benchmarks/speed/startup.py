"""The `count` command on a tiny file, beside a bare Spark session with one built-in query, each in a new process."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.speed.pairing import in_turn, ratio
from benchmarks.speed.report import publish
from spark_sketches.cli.class_archive import archive_path

_BARE = """
from pyspark.sql import SparkSession
spark = SparkSession.builder.master("local[*]").config("spark.ui.enabled", False).getOrCreate()
spark.read.csv("visits.csv", header=True).selectExpr("approx_count_distinct(user)").collect()
"""
_COUNT = ["-m", "spark_sketches", "count", "visits.csv", "--column", "user"]


def run(_spark: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "visits.csv").write_text("user\nann\nbo\nann\n")

        def python(*arguments: str, **variables: str) -> None:
            command = [sys.executable, *arguments]
            subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, check=True)

        python(*_COUNT)
        _wait_for_archive()
        contenders = {
            "bare session": partial(python, "-c", _BARE),
            "count": partial(python, *_COUNT),
            "count, with no class archive": partial(python, *_COUNT, SPARK_SUBMIT_OPTS="-Xshare:auto"),
        }
        times = in_turn(contenders, warm=False)
    rows = [
        [name, f"{median(times[name]):.1f}", f"{ratio(times, name, 'bare session'):.2f}"]
        for name in contenders
    ]
    publish("startup", ["Work", "Seconds", "Times the bare session"], rows)


def _wait_for_archive() -> None:
    archive, deadline = archive_path(), time.monotonic() + 300
    while archive and not archive.exists() and time.monotonic() < deadline:
        time.sleep(1)
