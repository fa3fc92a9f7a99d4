"""Sessions with the jars that run.py fetched. Every server is on the loopback address."""

import os

from pyspark.sql import SparkSession

from tests.jvm import quick_jvm
from tests.system.servers import LOOPBACK, remote_session

COMET = {
    "spark.plugins": "org.apache.spark.CometPlugin",
    "spark.shuffle.manager": "org.apache.spark.sql.comet.execution.shuffle.CometShuffleManager",
    "spark.memory.offHeap.enabled": "true",
    "spark.memory.offHeap.size": "2g",
}


def start(folder, settings, *, long_run=False):
    jvm = quick_jvm(long_run=long_run)
    common = {
        "spark.driver.memory": "2g",
        "spark.driver.extraClassPath": os.environ["INTEGRATION_JARS"],
        "spark.driver.extraJavaOptions": f"{jvm} -Dderby.stream.error.file={folder}/derby.log",
        "spark.locality.wait": "0",  # as in the commands' local sessions
        "spark.log.level": "OFF",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.codegen.fallback": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": f"{folder}/warehouse",
    }
    return SparkSession.builder.master("local[2]").config(map=common | settings).getOrCreate()


def connect_server(port):
    """Settings that make a session's JVM a Spark Connect server too."""
    return {
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": str(port),
    }


def connect(port):
    return remote_session(f"sc://{LOOPBACK}:{port}")
