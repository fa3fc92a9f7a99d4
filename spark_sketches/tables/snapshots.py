"""Reads a sketch table, which a writer may replace at any moment."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches.encoding.decoding import value_text
from spark_sketches.errors import FormatError, InputError, SketchError, argument
from spark_sketches.sketches.base.stored import from_bytes
from spark_sketches.spark_support.failures import SPARK_ERRORS, root_cause
from spark_sketches.spark_support.files import anchored, escape_glob
from spark_sketches.tables.layout import Layout

# Version 1 of the layout had no tag in the name.
DATA_FILE = re.compile(r"sketches(-\d+-[0-9a-f]{32})?\.parquet")
ASIDE_FILE = re.compile(r"previous-(\d+)-[0-9a-f]{32}\.parquet")
COMMITS = "_commits"
MAX_ATTEMPTS = 20
DAY = "_partition"
STRICT = {
    "ignoreCorruptFiles": "false",
    "ignoreMissingFiles": "false",
    "parquet.page.verify-checksum.enabled": "true",
}
Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Snapshot:
    layout: Layout
    rows: DataFrame  # under `layout.names`
    file: str | None = None  # where they were read from, within the table's folder
    by_day: DataFrame | None = None  # of a catalogue table: the rows, with their partition as `DAY`

    def with_days(self) -> DataFrame:
        """The rows and their `DAY`, on which a condition spares the reading of other days."""
        return self.by_day or self.rows.withColumn(DAY, F.expr(self.layout.day))


def folder_name(spark: SparkSession, table: Location) -> str:
    name = os.fspath(table)
    if not name:
        raise InputError("The table's path is empty.")
    return anchored(spark, name.rstrip("/") or name)


def find_snapshot(spark: SparkSession, table: str, tries: int = 5) -> Snapshot | None:
    try:
        files = _data_files(spark, table)
        if len(files) > 1:
            raise InputError(
                f"{table} holds both {files[0]} and {files[1]}, as when one copy of a table is put over another. "
                "Keep the one that you want. The number in a name is its revision."
            )
        if not files:
            return None
        stored = spark.read.options(**STRICT).parquet(escape_glob(f"{table}/{files[0]}"))
        layout = Layout.of_schema(stored.schema, table)
    except (InputError, *SPARK_ERRORS) as error:
        if tries > 1:  # The file may have been renamed during its listing, or since.
            return find_snapshot(spark, table, tries - 1)
        if isinstance(error, InputError):
            raise
        raise FormatError(f"{table} cannot be read as a sketch table: {root_cause(error)}") from error
    return Snapshot(layout, rows_of(stored, layout), files[0])


def rows_of(stored: DataFrame, layout: Layout, *more_names: str) -> DataFrame:
    """Merges skip NULL, which in a measure without gaps can only be damage. No bytes at all make them fail."""
    whole = [name for name, measure in layout.sketches.items() if not measure.has_gaps]
    return stored.toDF(*layout.names, *more_names).withColumns(
        {name: F.coalesce(name, F.lit(b"")) for name in whole}
    )


def _data_files(spark: SparkSession, table: str) -> list[str]:
    if current := _list(spark, table, DATA_FILE):
        return current
    # Where a rename cannot replace a file, a writer moves the old one aside first, and may die just then.
    aside = sorted(_list(spark, f"{table}/{COMMITS}", ASIDE_FILE), key=lambda name: int(name.split("-")[1]))
    return _list(spark, table, DATA_FILE) or [f"{COMMITS}/{name}" for name in aside[-1:]]


def _list(spark: SparkSession, folder: str, pattern: re.Pattern[str]) -> list[str]:
    try:
        files = spark.read.format("binaryFile").load(escape_glob(folder)).inputFiles()
    except SPARK_ERRORS as error:
        if "PATH_NOT_FOUND" in str(error):
            return []
        raise
    return sorted(filter(pattern.fullmatch, (file.rpartition("/")[2] for file in files)))


def open_snapshot(spark: SparkSession, table: str) -> Snapshot:
    snapshot = find_snapshot(spark, table)
    if snapshot is None:
        raise InputError(
            f"No sketch table in {table}: it has no file sketches-*.parquet, which build and stream write, "
            f"and the catalogue has no sketch table of that name. Any other table needs {argument('sketch_column')}."
        )
    return snapshot


def is_same_file(one: Snapshot | None, other: Snapshot | None) -> bool:
    if one is None or other is None:
        return one is other
    return (one.file, one.layout.revision) == (other.file, other.layout.revision)


def pin(spark: SparkSession, table: str, pick: Callable[[Snapshot], DataFrame]) -> Snapshot:
    """Copies the rows that `pick` wants into Spark's storage, all from one revision."""
    for _ in range(MAX_ATTEMPTS):
        snapshot = open_snapshot(spark, table)
        try:
            pinned = Snapshot(snapshot.layout, pick(snapshot).localCheckpoint())
            if is_same_file(open_snapshot(spark, table), snapshot):
                return pinned
        except SPARK_ERRORS:
            if is_same_file(open_snapshot(spark, table), snapshot):
                raise
    raise InputError(f"{table} was replaced during each of {MAX_ATTEMPTS} tries to read it.")


@contextmanager
def locate_bad_sketch(snapshot: Snapshot | None, table: str) -> Iterator[None]:
    """The kernel cannot tell which row a bad sketch came from, so a failed job is followed by a search."""
    try:
        yield
    except SPARK_ERRORS as error:
        if snapshot is None or "SketchError" not in f"{error!r}{error}":
            raise
        layout, problem = snapshot.layout, F.udf(_problem, useArrow=False)
        keys = [F.col(name).cast("string") for name in layout.grain]
        for name, measure in layout.sketches.items():
            rows = snapshot.rows.where(f"{name} IS NOT NULL")
            if row := rows.select(*keys, problem(name).alias("problem")).where("problem IS NOT NULL").first():
                named = zip(layout.stored_names, row[:-1], strict=False)
                place = ", ".join(f"{key}={value_text(value)}" for key, value in named) or "1"
                column = f", column {measure.name}" if layout.measures[1:] else ""
                raise FormatError(
                    f"{table}, row {place}{column}: {row.problem}. Build that part again."
                ) from error
        raise


def _problem(sketch: Any) -> str | None:
    try:
        from_bytes(sketch)
    except SketchError as error:
        return str(error)
    return None
