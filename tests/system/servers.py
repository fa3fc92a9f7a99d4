"""Real Spark servers, on the loopback address."""

import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager

from pyspark.sql import SparkSession

from tests.jvm import quick_jvm
from tests.system.support import SCALA_VERSION, SPARK_HOME

LOOPBACK = "127.0.0.1"
ENVIRONMENT = os.environ | {
    "SPARK_HOME": str(SPARK_HOME),
    "SPARK_SCALA_VERSION": SCALA_VERSION,
    "SPARK_LOCAL_IP": LOOPBACK,
}
# In PySpark 4.0, a session that is garbage collected shuts down a pool of threads that other sessions are using.
_NEVER_COLLECTED = []


def quiet_options():
    return [
        "--conf=spark.ui.enabled=false",
        "--conf=spark.sql.shuffle.partitions=2",
        "--conf=spark.sql.codegen.fallback=false",
        f"--driver-java-options={quick_jvm()}",
    ]


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def connect_options(port):
    return [f"--conf=spark.connect.grpc.binding.{each}" for each in (f"address={LOOPBACK}", f"port={port}")]


@contextmanager
def remote_session(address):
    """In Spark 4.0 and 4.1, a Connect session cannot head a `with` itself."""
    spark = SparkSession.builder.remote(address).create()
    _NEVER_COLLECTED.append(spark)
    try:
        yield spark
    finally:
        spark.stop()


@contextmanager
def server(folder, port, arguments):
    """Runs spark-submit until the block ends, from when it listens on the port."""
    with (folder / "server.log").open("w") as log:
        command = [SPARK_HOME / "bin" / "spark-submit", *quiet_options(), *arguments]
        process = subprocess.Popen(
            command, cwd=folder, stdout=log, stderr=log, env=ENVIRONMENT, start_new_session=True
        )
    try:
        deadline = time.monotonic() + 300
        while not _listens(port):
            assert process.poll() is None, (folder / "server.log").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.2)
        yield
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)  # with its executors
        process.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
