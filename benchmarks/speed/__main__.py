"""python -m benchmarks.speed [PREFIX...] runs the cases whose names start so, or all."""

import os
import platform
import sys
from functools import partial

from pyspark.sql import SparkSession

import spark_sketches
from benchmarks.speed import answers, distinct, others
from benchmarks.speed.pairing import ROUNDS, seconds, verdict
from spark_sketches.kernel.cache import kernel_jar
from spark_sketches.kernel.compiler import Toolchain

CASES = {case.name: partial(distinct.run, case=case) for case in distinct.CASES} | {
    "merge": others.merging,
    "frequent": others.frequent,
    "weights": others.weighted,
    "scaling": others.scaling,
    "python-core": others.python_core,
    "python-engine": others.python_engine,
    "questions": others.questions,
    "answers": answers.answers,
}


def main() -> None:
    chosen = [name for prefix in sys.argv[1:] or [""] for name in CASES if name.startswith(prefix)]
    if not chosen:
        sys.exit(f"no such case; there are: {', '.join(CASES)}")
    os.environ["PYSPARK_PYTHON"] = sys.executable
    builder = SparkSession.builder.master("local[2]").config("spark.driver.memory", "8g")
    spark = (
        builder.config("spark.ui.enabled", False).config("spark.ui.showConsoleProgress", False).getOrCreate()
    )
    spark.sparkContext.setLogLevel("ERROR")
    kernel_jar(Toolchain.installed())
    spark.sql("SELECT count(*) FROM range(10)").collect()
    registering = seconds(lambda: spark_sketches.register(spark, "kernel"))
    print(f"Spark {spark.version}, Python {platform.python_version()}, local[2]")
    print(f"Medians of {ROUNDS} rounds, or a quarter as many where groups are many")
    print(f"register with a cached jar, seconds: {verdict(registering, at_most=2)}")
    for name in chosen:
        CASES[name](spark)


main()
