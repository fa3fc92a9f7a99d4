"""Reading CSV and JSON Lines, beside Spark's own readers, which check less and are given the columns."""

import os
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.speed.data import linked
from benchmarks.speed.pairing import in_turn, ratio, seconds
from benchmarks.speed.report import publish
from spark_sketches import InputError
from spark_sketches.workflows import read_input

_ROWS = 2_000_000
_COLUMNS = {
    "user": "pmod(xxhash64(id), 1000000)",
    "site": "concat('site', id % 20)",
    "seen": "string(timestamp_seconds(1700000000 + id))",
    "page": "concat('/page/', id % 1000)",
    "paid": "double(id % 10000 / 100)",
}
_QUERIES = {"two of five": ["site", "user"], "all five": ["site", "user", "seen", "page", "paid"]}
# Each kind of file, with its format, the SQL of its column `page`, and Spark's options for writing and reading it.
_FILES = {
    "CSV": ("csv", "page", {}),
    "CSV, all quoted": ("csv", "page", {"quoteAll": "true"}),
    "CSV with line breaks in values": (
        "csv",
        "replace(page, '/7', concat(chr(10), 7))",
        {"multiLine": "true"},
    ),
    "JSON": ("json", "page", {}),
}
_HEADER = ["Format", "Columns used", "Seconds", "With Spark's reader", "Ratio"]
_SCALING_HEADER = ["Format", "Time at ten times the size", "Live heap", "Seconds to refuse a line of 2 GiB"]
_SAMPLING_SECONDS = 0.5


def run(spark: SparkSession) -> None:
    rows = spark.range(0, _ROWS, 1, 2).selectExpr(*(f"{sql} AS {name}" for name, sql in _COLUMNS.items()))
    speeds, scalings = [], []
    with tempfile.TemporaryDirectory() as temporary:
        for index, (kind, (format, page, options)) in enumerate(_FILES.items()):
            folder = Path(temporary, str(index))
            rows.withColumn("page", F.expr(page)).write.save(str(folder), format, header=True, **options)
            for name, columns in _QUERIES.items():
                readers = {
                    "ours": partial(_ours, spark, folder),
                    "spark": partial(_own, spark, folder, format, options),
                }
                if len({tuple(read(columns)) for read in readers.values()}) > 1:
                    raise AssertionError(f"the readers of {kind} disagree")
                times = in_turn({key: partial(read, columns) for key, read in readers.items()})
                taken = (f"{median(each):.2f}" for each in times.values())
                speeds.append([kind, name, *taken, f"{ratio(times, 'ours', 'spark'):.2f}"])
            if not options:
                scalings.append([kind, *_scaling(spark, folder), f"{_refusal(spark, folder):.2f}"])
    publish("text", _HEADER, speeds)
    publish("text-scaling", _SCALING_HEADER, scalings)


def _count(rows: DataFrame, columns: list[str]) -> list[object]:
    key, *values = columns
    return sorted(
        rows.groupBy(key).agg(F.expr(f"sketch_estimate(hll_agg(hash({', '.join(values)})))")).collect()
    )


def _ours(spark: SparkSession, folder: Path, columns: list[str]) -> list[object]:
    return _count(read_input(spark, str(folder), columns=columns), _comparable(columns))


def _own(
    spark: SparkSession, folder: Path, format: str, options: dict[str, str], columns: list[str]
) -> list[object]:
    schema = ", ".join(f"{name} STRING" for name in _COLUMNS)
    return _count(spark.read.load(str(folder), format, schema, header=True, **options), _comparable(columns))


def _comparable(columns: list[str]) -> list[str]:
    """We spell JSON's 20.0 as 20, and Spark does not."""
    return ["double(paid)" if name == "paid" else name for name in columns]


def _scaling(spark: SparkSession, folder: Path) -> list[str]:
    larger = linked(sorted(folder.glob("part-*")), 10, folder.with_name(f"{folder.name}-larger"))
    sizes = {
        name: partial(_ours, spark, path, ["site", "user"]) for name, path in (("1", folder), ("10", larger))
    }
    heaps = {name: _live_heap(spark, work) for name, work in sizes.items()}
    return [f"{ratio(in_turn(sizes, 1, warm=False), '10', '1'):.1f}", f"{heaps['10'] / heaps['1']:.1f}"]


def _live_heap(spark: SparkSession, work: Callable[[], object]) -> int:
    """The most bytes that survive a full collection while `work` runs."""
    runtime, most = spark._jvm.java.lang.Runtime.getRuntime(), 0
    thread = threading.Thread(target=work)
    thread.start()
    while thread.is_alive():
        thread.join(_SAMPLING_SECONDS)
        runtime.gc()
        most = max(most, runtime.totalMemory() - runtime.freeMemory())
    return most


def _refusal(spark: SparkSession, folder: Path) -> float:
    path = min(folder.glob("part-*"))
    os.truncate(path, path.stat().st_size + 2**31)

    def refused() -> None:
        try:
            read_input(spark, str(path))
        except InputError as error:
            if "has a line over the limit" in str(error):
                return
        raise AssertionError(f"{path} was not refused for its long line")

    return seconds(refused)
