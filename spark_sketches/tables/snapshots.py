"""Reads a sketch table, which a writer may replace at any moment."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches.encoding.decoding import value_text
from spark_sketches.errors import FormatError, InputError, SketchError
from spark_sketches.sketches.base.stored import from_bytes
from spark_sketches.spark_support.failures import SPARK_ERRORS, root_cause
from spark_sketches.spark_support.files import anchored, escape_glob, list_files
from spark_sketches.tables.layout import Layout

DATA_FILE = "sketches.parquet"
COMMITS = "_commits"
MAX_ATTEMPTS = 20
_STRICT = {
    "ignoreCorruptFiles": "false",
    "ignoreMissingFiles": "false",
    "parquet.page.verify-checksum.enabled": "true",
}
Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Snapshot:
    layout: Layout
    rows: DataFrame  # under `layout.names`


def folder_name(spark: SparkSession, table: Location) -> str:
    name = os.fspath(table)
    if not name:
        raise InputError("The table's path is empty.")
    return anchored(spark, name.rstrip("/") or name)


def find_snapshot(spark: SparkSession, table: str) -> Snapshot | None:
    folder = escape_glob(table)
    if current := _read(spark, f"{folder}/{DATA_FILE}", table):
        return current
    # Where a rename cannot replace a file, a writer moves the old one aside first, and may die just then.
    aside = list_files(spark, f"{folder}/{COMMITS}/previous-*.parquet") or []
    found = [_read(spark, file.pattern, table) for file in aside]
    found.append(_read(spark, f"{folder}/{DATA_FILE}", table))
    return max(filter(None, found), key=lambda snapshot: snapshot.layout.revision, default=None)


def _read(spark: SparkSession, pattern: str, table: str, tries: int = 3) -> Snapshot | None:
    try:
        stored = spark.read.options(**_STRICT).parquet(pattern)
        layout = Layout.of_schema(stored.schema, table)
    except SPARK_ERRORS as error:
        if "PATH_NOT_FOUND" in str(error):
            return None
        if tries > 1:  # The file may have been replaced between its listing and its opening.
            return _read(spark, pattern, table, tries - 1)
        raise FormatError(f"{table} cannot be read as a sketch table: {root_cause(error)}") from error
    return Snapshot(layout, stored.toDF(*layout.names))


def open_snapshot(spark: SparkSession, table: str) -> Snapshot:
    snapshot = find_snapshot(spark, table)
    if snapshot is None:
        raise InputError(f"No sketch table in {table}: it has no {DATA_FILE}, which build and stream write.")
    return snapshot


def revision_of(snapshot: Snapshot | None) -> int:
    return snapshot.layout.revision if snapshot else 0


def pin(spark: SparkSession, table: str, pick: Callable[[Snapshot], DataFrame]) -> Snapshot:
    """Copies the rows that `pick` wants into Spark's storage, all from one revision."""
    for _ in range(MAX_ATTEMPTS):
        snapshot = open_snapshot(spark, table)
        try:
            pinned = Snapshot(snapshot.layout, pick(snapshot).localCheckpoint())
            if revision_of(open_snapshot(spark, table)) == revision_of(snapshot):
                return pinned
        except SPARK_ERRORS:
            if revision_of(open_snapshot(spark, table)) == revision_of(snapshot):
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
        layout = snapshot.layout
        keys = (F.col(name).cast("string") for name in layout.grain)
        problems = snapshot.rows.select(*keys, F.udf(_problem, useArrow=False)("sketch").alias("problem"))
        row = problems.where("problem IS NOT NULL").first()
        if row is None:
            raise
        place = ", ".join(
            f"{name}={value_text(key)}" for name, key in zip(layout.stored_names, row[:-1], strict=False)
        )
        raise FormatError(f"{table}, row {place or '1'}: {row.problem}. Build that part again.") from error


def _problem(sketch: Any) -> str | None:
    try:
        from_bytes(sketch or b"")
    except SketchError as error:
        return str(error)
    return None
