"""Spark Connect against a real local server, with and without the jar, and the spark-sql shell."""

import os
import socket
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager

import pytest
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import spark_sketches
from spark_sketches import EngineError, HyperLogLog, KMin, from_bytes
from spark_sketches import functions as S
from tests.spark.support import OPERATOR, QUICK_JVM, SPARK_VERSION, built, needs_spark
from tests.system.support import SPARK_HOME, own_process

QUIET = [
    "--master",
    "local[2]",
    "--conf",
    "spark.ui.enabled=false",
    "--conf",
    "spark.sql.shuffle.partitions=2",
]
QUIET += ["--driver-java-options", QUICK_JVM]


@pytest.fixture(scope="module")
def with_jar(tmp_path_factory):
    jar = tmp_path_factory.mktemp("jar") / "sketches.jar"
    subprocess.run([sys.executable, "-m", "spark_sketches", "jar", jar], check=True)
    return ["--jars", str(jar), "--conf", "spark.sql.extensions=spark_sketches.SketchExtensions"]


@contextmanager
def connect_server(folder, options):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    binding = [
        f"--conf=spark.connect.grpc.binding.{setting}" for setting in ("address=127.0.0.1", f"port={port}")
    ]
    main = ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    with (folder / "server.log").open("w") as log:
        command = [SPARK_HOME / "bin" / "spark-submit", *QUIET, *binding, *options, *main]
        server = subprocess.Popen(
            command, cwd=folder, stdout=log, stderr=log, env=os.environ | {"SPARK_HOME": str(SPARK_HOME)}
        )
    try:
        deadline = time.monotonic() + 120
        while not listens(port):
            assert server.poll() is None, (folder / "server.log").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.2)
        yield f"sc://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


PAIRWISE = built(KMin(hash="pairwise"), range(7)).to_bytes()


def client(address):
    spark = SparkSession.builder.remote(address).create()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            engines = [spark_sketches.register(spark), spark_sketches.register(spark)]
        rows = spark.range(0, 9000, 1, 3).withColumn("day", F.col("id") % 2)
        daily = rows.groupBy("day").agg(S.hll_agg("id", precision=10).alias("s"))
        whole = daily.agg(S.sketch_merge_agg("s").alias("s")).select("s", S.sketch_bounds("s").upper)
        return {
            "engines": engines,
            "warnings": [
                str(warning.message) for warning in caught if "spark_sketches" in str(warning.message)
            ],
            "whole": tuple(whole.first()),
            "python's kind": spark.sql(
                f"SELECT sketch_bounds(if(id < 9, X'{PAIRWISE.hex()}', NULL)) FROM range(1)"
            )
            .first()[0]
            .upper,
            "plan": spark.sql("EXPLAIN SELECT hll_agg(id) FROM range(9)").first()[0],
            "summary": spark_sketches.summarize(rows, "id", KMin()),
            "by day": dict(spark_sketches.summarize_by(rows, "day", "id", KMin()).collect()),
        }
    finally:
        spark.stop()


def check_answers(seen):
    expected = built(HyperLogLog(10), range(9000))
    assert seen["whole"] == (expected.to_bytes(), expected.bounds().upper)
    assert seen["python's kind"] == 7
    assert seen["summary"] == built(KMin(), range(9000))
    assert from_bytes(seen["by day"][1]) == built(KMin(), range(1, 9000, 2))


@needs_spark(4, 0)
def test_plain_connect_falls_back_to_python_with_one_warning(tmp_path):
    with connect_server(tmp_path, []) as address, own_process() as call:
        if SPARK_VERSION < (4, 1):
            with pytest.raises(EngineError, match=r"neither engine can run.*4\.1 or later"):
                call(client, address)
            return
        seen = call(client, address)
    check_answers(seen)
    assert seen["engines"] == ["python", "python"]
    assert len(seen["warnings"]) == 1
    assert "no access to a JVM" in seen["warnings"][0]
    assert OPERATOR not in seen["plan"]


@needs_spark(4, 0)
def test_connect_with_the_extension_runs_the_kernel(tmp_path, with_jar):
    with connect_server(tmp_path, with_jar) as address, own_process() as call:
        seen = call(client, address)
    check_answers(seen)
    assert (seen["engines"], seen["warnings"]) == (["kernel", "kernel"], [])
    assert OPERATOR in seen["plan"]


def test_the_spark_sql_shell(tmp_path, with_jar):
    query = "SELECT count(*), hll_count_distinct(id % 77), sketch_bounds(kmin_agg(id)).upper FROM range(900)"
    shell = [SPARK_HOME / "bin" / "spark-sql", *QUIET, *with_jar, "-e", f"{query}; EXPLAIN {query}"]
    result = subprocess.run(
        shell, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"SPARK_HOME": str(SPARK_HOME)}
    )
    assert "900\t77\t900" in result.stdout, result.stderr
    assert OPERATOR in result.stdout
