"""What `build` and `stream` share: raw rows to a table's rows, and merging those into the table."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_sketches import functions as S
from spark_sketches.errors import FormatError
from spark_sketches.sketches.base.stored import from_bytes
from spark_sketches.spark.registration import register
from spark_sketches.spark_support.names import fold
from spark_sketches.tables.buckets import TimeBucket, period_of_instant
from spark_sketches.tables.kinds import SketchChoice
from spark_sketches.tables.layout import Layout, mismatch, value_class
from spark_sketches.tables.selection import Selection, check_distinct
from spark_sketches.tables.snapshots import Snapshot


@dataclass(frozen=True)
class Request:
    """A run's arguments. A sketch or size that is left out is the table's."""

    selection: Selection
    bucket: TimeBucket | None
    sketch: str | None
    error: float | None
    k: int | None

    def layout(self, stored: Snapshot | None, table: str) -> Layout:
        kind = self.sketch or (stored.layout.sketch if stored else "hll")
        choice = SketchChoice.of(kind, self.error, self.k)
        if stored and stored.layout.sketch == kind and self.error is None and self.k is None:
            choice = stored.layout.choice
        counted = self.selection.rows.schema["value"].dataType
        layout = Layout(
            choice.kind,
            choice.parameters,
            self.selection.columns,
            None if kind == "morris" else value_class(counted),
            self.selection.key_names,
            self.bucket.unit if self.bucket else None,
            self.bucket.time_zone if self.bucket else None,
        )
        check_distinct(layout.stored_names)
        if stored:
            _check_fits(Snapshot(layout, self.selection.rows), stored, table)
        return layout


def _check_fits(run: Snapshot, stored: Snapshot, table: str) -> None:
    stored.layout.check_accepts(run.layout, table)
    for index, source in enumerate(_key_sources(run.layout, stored.layout)):
        old, new = stored.rows.schema[f"k{index}"].dataType, run.rows.schema[source].dataType
        if value_class(old) != value_class(new):
            name = stored.layout.keys[index]
            raise mismatch(table, f"the key {name!r} as {old.simpleString()}", new.simpleString())


def _key_sources(run: Layout, stored: Layout) -> list[str]:
    given = [fold(name) for name in run.keys]
    return [f"k{given.index(fold(name))}" for name in stored.keys]


def check_icu_release(stored: Snapshot | None, table: str) -> None:
    """An ICU collation's keys change between releases of ICU. A sketch's class of values names its release."""
    if stored is None or "collate" not in (stored.layout.value_class or ""):
        return
    for (sketch,) in stored.rows.select("sketch").where(F.contains("sketch", F.lit(b"(ICU "))).take(1):
        (probe,) = stored.rows.sparkSession.sql("SELECT hll_agg('' COLLATE UNICODE)").collect()[0]
        with suppress(FormatError):  # A damaged sketch is reported with its keys when it is merged.
            old, new = (
                re.findall(r"ICU [\d.]+", str(from_bytes(each).describe().value_class))
                for each in (sketch, probe)
            )
            if old and old[0] != new[0]:
                raise mismatch(table, f"text collated by {old[0]}", new[0])


def sketched(rows: DataFrame, layout: Layout, *more_totals: Column) -> DataFrame:
    """A selection's rows as a table's."""
    totals = [layout.choice.aggregate("value").alias("sketch"), F.count("*").alias("_rows")]
    if layout.bucket:
        totals += [F.min("instant").alias("_first"), F.max("instant").alias("_last")]
    if "_day" in layout.grain:
        rows = rows.withColumn("_day", F.expr(period_of_instant("instant", "day", layout.zone)))
    return rows.groupBy(*layout.grain).agg(*totals, *more_totals)


@contextmanager
def cached(rows: DataFrame) -> Iterator[DataFrame]:
    try:
        yield rows.persist()
    finally:
        rows.unpersist()


def aligned(run: Snapshot, stored: Snapshot | None, table: str) -> Snapshot:
    """The run under the table's layout, whose keys may come in another order."""
    if stored is None:
        return run
    _check_fits(run, stored, table)
    sources = _key_sources(run.layout, stored.layout)
    rows = run.rows.select(*sources, *run.layout.names[len(sources) :]).toDF(*stored.layout.names)
    return replace(stored, rows=rows)


def merged_into(old: DataFrame, new: DataFrame, layout: Layout) -> DataFrame:
    totals = [merged_sketch(), F.sum("_rows")]
    if layout.bucket:
        totals += [F.min("_first"), F.max("_last")]
    return old.unionByName(new).groupBy(*layout.grain).agg(*totals).toDF(*layout.names)


def merged_groups(rows: DataFrame, keys: list[str]) -> DataFrame:
    return aggregated(rows, keys, [merged_sketch()], [F.sum("_rows").alias("_rows")])


def aggregated(rows: DataFrame, keys: list[str], sketches: list[Column], totals: list[Column]) -> DataFrame:
    """Our aggregates and Spark's own for each group. The Python engine cannot run the two in one pass."""
    if register(rows.sparkSession) == "kernel":
        return rows.groupBy(*keys).agg(*sketches, *totals)
    # The constant keeps Spark from fusing two aggregates that have no keys.
    group = F.struct(F.lit(0), *keys).alias("_group")
    ours = rows.groupBy(*keys).agg(*sketches).select("*", group)
    return ours.join(rows.groupBy(group).agg(*totals), "_group", "left").drop("_group")


def merged_sketch() -> Column:
    # A merge skips NULL, which in a table can only be damage. No bytes at all make it fail.
    return S.sketch_merge_agg(F.coalesce("sketch", F.lit(b""))).alias("sketch")
