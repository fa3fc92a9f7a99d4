"""PCSA: building and memory against HyperLogLog, and merging against the CPC that Spark bundles."""

import os
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession

from benchmarks.speed import data
from benchmarks.speed.distinct import Case
from benchmarks.speed.pairing import in_turn, ratio
from benchmarks.speed.report import publish
from spark_sketches.kernel.cache import kernel_jar
from spark_sketches.kernel.compiler import Toolchain

_CASES = (
    Case("BIGINT", "x"),
    Case("BIGINT by 100 INT keys", "x", "g100"),
    Case("STRING", "s"),
    Case("STRING by 100 INT keys", "s", "g100"),
    Case("BIGINT by 10,000 keys", "x", "g10k", many_groups=True),
)
_COUNTS = (300, 1000, 3000, 10_000, 100_000, 1_000_000)
# DataSketches reaches into the JDK, which Spark's launcher allows in the same way.
_OPENS = [f"--add-opens=java.base/{name}=ALL-UNNAMED" for name in ("java.nio", "sun.nio.ch", "java.lang")]


def building(spark: SparkSession) -> Iterator[list[str]]:
    def collect(query: str) -> object:
        return spark.sql(query).collect()

    for case in _CASES:
        times = in_turn(
            {kind: partial(collect, case.query(f"{kind}_count_distinct({{}})")) for kind in ("pcsa", "hll")}
        )
        seconds = (f"{median(each):.2f}" for each in times.values())
        yield [case.work, *seconds, f"{ratio(times, 'pcsa', 'hll'):.2f}"]


def merging_and_memory() -> Iterator[list[str]]:
    toolchain, source = Toolchain.installed(), Path(__file__).with_name("PcsaProbe.scala")
    with TemporaryDirectory() as classes:
        classpath = os.pathsep.join([toolchain.classpath, str(kernel_jar(toolchain)), classes])
        java = [toolchain.java, *_OPENS, "-cp", classpath]
        subprocess.run([*java, "scala.tools.nsc.Main", "-usejavacp", "-d", classes, source], check=True)
        printed = subprocess.check_output([*java, "PcsaProbe", *map(str, _COUNTS)], text=True)
    for line in printed.splitlines():
        count, *microseconds, pcsa_heap, hll_heap = map(float, line.split())
        yield [
            f"{count:,.0f}",
            *(f"{each:.1f}" for each in microseconds),
            f"{pcsa_heap:,.0f}",
            f"{hll_heap:,.0f}",
        ]


def run(spark: SparkSession) -> None:
    data.load(spark, "events")
    publish("pcsa-building", ["Work", "PCSA, seconds", "HyperLogLog, seconds", "Ratio"], building(spark))
    merges = [f"Merge {name}, µs" for name in ("PCSA", "CPC", "HyperLogLog")]
    header = ["Values in a sketch", *merges, "PCSA, bytes of heap", "HyperLogLog, bytes of heap"]
    publish("pcsa-merging", header, merging_and_memory())
