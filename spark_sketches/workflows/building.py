"""Scans raw rows once, into a table of sketches."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_sketches.errors import MergeError, ParameterError, argument
from spark_sketches.inputs import InputWarning
from spark_sketches.spark_support.names import Names
from spark_sketches.spark_support.sql import literal, matches
from spark_sketches.tables.buckets import TimeBucket, period_text
from spark_sketches.tables.commits import TableWriter
from spark_sketches.tables.layout import Layout
from spark_sketches.tables.selection import select
from spark_sketches.tables.sketching import Request, aligned, merged_into, sketched
from spark_sketches.tables.snapshots import Location, Snapshot, folder_name
from spark_sketches.workflows.engine import require_kernel

Mode = Literal["auto", "replace", "merge"]
MODES = ("auto", "replace", "merge")
# Under this share of a stored day's rows, a run's rows for it look like stragglers.
_STRAGGLER_SHARE = 0.1
# From this many stored rows on, a corrected day would share some of their span of time.
_TELLING_ROWS = 20


class Change(NamedTuple):
    """What a run did to one day or hour. `period` is None for rows with no date, and with no time key."""

    period: str | None
    action: Literal["added", "replaced", "merged"]
    rows: int
    rows_before: int


class _Extent(NamedTuple):
    rows: int
    first: int | None
    last: int | None

    def misses(self, other: "_Extent") -> bool:
        if self.first is None or self.last is None or other.first is None or other.last is None:
            return False
        return self.last < other.first or other.last < self.first


def build(
    data: DataFrame,
    columns: Names,
    output: Location,
    *,
    by: Names = (),
    bucket: TimeBucket | None = None,
    sketch: str | None = None,
    error: float | None = None,
    k: int | None = None,
    mode: Mode = "auto",
) -> list[Change]:
    """Store one sketch a group in the table at `output`, new or existing, all or nothing.

    Parameters
    ----------
    columns, by, bucket, error
        As for `count`.
    sketch : {"hll", "kmin", "cvm", "morris", "misra-gries"}
        By default the table's sketch and size, or for a new table "hll".
    k
        The size of k-min or Misra-Gries, in place of `error`.
    mode
        What becomes of stored days (or hours) that the data has rows for. "auto" replaces them, unless the data
        looks like only a part of one. "replace" always does. "merge" adds to them. A table with no time key
        takes new groups, and needs "replace" or "merge" for those it has.
    """
    if mode not in MODES:
        raise ParameterError(f"{argument('mode')} must be one of {', '.join(MODES)}, not {mode!r}.")
    spark = data.sparkSession
    table = folder_name(spark, output)
    request = Request(select(data, columns, by, bucket), bucket, sketch, error, k)
    writer = TableWriter(spark, table)
    stored = writer.open()
    layout = request.layout(stored, table)
    if mode == "merge" and not layout.choice.is_set:
        raise ParameterError(
            f"{argument('mode', 'merge')} is not for {layout.sketch}, which would count a repeated run twice."
        )
    require_kernel(spark, "build")
    rows = sketched(request.selection.rows, layout).persist()
    try:
        if stored is None and bucket is None:
            layout = replace(layout, date_key=_date_key(rows, layout))
        revision = _Revision(Snapshot(layout, rows), mode, table)
        writer.update(revision.next_table, stored)
    finally:
        rows.unpersist()
    for note in revision.notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return revision.changes


def _date_key(rows: DataFrame, layout: Layout) -> str | None:
    """The key that holds dates, if just one does."""
    tests = {
        name: matches(f"CAST({key.name} AS STRING)", r"^\d{4}-\d\d-\d\d$")
        for name, key in zip(layout.keys, rows.schema, strict=False)
        if isinstance(key.dataType, T.DateType | T.StringType)
    }
    verdicts = rows.selectExpr(*(f"every({test})" for test in tests.values())).collect()[0] if tests else ()
    dated = [name for name, is_dated in zip(tests, verdicts, strict=True) if is_dated]
    return dated[0] if len(dated) == 1 else None


class _Revision:
    """Works out the next table. `changes` and `notes` tell of the last one it made."""

    def __init__(self, run: Snapshot, mode: Mode, table: str) -> None:
        self._run, self._mode, self._table = run, mode, table
        self.changes: list[Change] = []
        self.notes: list[str] = []

    def next_table(self, stored: Snapshot | None) -> Snapshot | None:
        run = aligned(self._run, stored, self._table)
        layout, period = run.layout, run.layout.period
        new, old = _extents(run.rows, layout), {}
        if not new:
            self.notes = [f"The input has no rows, so {self._table} is unchanged."]
            return None
        if stored and period:
            old = _extents(stored.rows, layout)
            untouched = stored.rows.where(~_is_among(layout, new))
        elif stored:
            touched, untouched = _touched_and_not(stored.rows, run.rows, layout.grain)
            old = _extents(touched, layout)
        self.notes = []
        self.changes = [
            Change(name, self._action(name, layout) if name in old else "added", extent.rows, before.rows)
            for name, extent in new.items()
            for before in [old.get(name, _Extent(0, None, None))]
        ]
        self._check_replacements(new, old)
        if period and None in new:
            self.notes.append(f"{new[None].rows:,} row(s) have no date, and are stored under a NULL date.")
        if stored is None:
            return run
        if layout.bucket == "hour":
            self._note_kept_hours([hour for hour in old if hour and hour not in new])
        if not any(change.action == "merged" for change in self.changes):
            return replace(run, rows=untouched.unionByName(run.rows))
        kept = (
            stored.rows if self._mode == "merge" else untouched.union(stored.rows.where(f"{period} IS NULL"))
        )
        return replace(run, rows=merged_into(kept, run.rows, layout))

    def _note_kept_hours(self, untouched: list[str]) -> None:
        days = {str(change.period)[:10] for change in self.changes if change.action == "replaced"}
        if kept := [hour for hour in untouched if hour[:10] in days]:
            self.notes.append(
                f"Kept {len(kept):,} stored hour(s) of the same day, from {kept[0]}, which the input lacks."
            )

    def _action(self, period: str | None, layout: Layout) -> Literal["replaced", "merged"]:
        if self._mode == "merge" or (period is None and layout.period and layout.choice.is_set):
            return "merged"
        if period is None and self._mode == "auto":
            # With no date, nothing tells a repeat of the same rows from more of them.
            what = "rows with no date" if layout.period else "some of these groups, and no time key"
            other = (
                f"{argument('mode', 'merge')} to add to them" if layout.choice.is_set else "filter them out"
            )
            raise MergeError(
                f"{self._table} already has {what}. Pass {argument('mode', 'replace')}, or {other}."
            )
        return "replaced"

    def _check_replacements(self, new: dict[str | None, _Extent], old: dict[str | None, _Extent]) -> None:
        brings_more = any(change.period and change.action == "added" for change in self.changes)
        doubtful = []
        for name, action, rows, rows_before in self.changes:
            if name is None or action != "replaced":
                continue
            elsewhere = new[name].misses(old[name])
            times = " from other times" if elsewhere else ""
            swap = f"the {rows_before:,} stored row(s) of {name} with {rows:,}{times}"
            is_other_part = elsewhere and (brings_more or rows_before >= _TELLING_ROWS)
            if self._mode == "auto" and (
                is_other_part or (brings_more and rows < _STRAGGLER_SHARE * rows_before)
            ):
                raise MergeError(
                    f"This run would replace {swap}, which look like only a part of it. "
                    f"Give all of its input, filter them out, "
                    f"or pass {argument('mode', 'merge')} to add them, or {argument('mode', 'replace')}."
                )
            if elsewhere or rows < rows_before:
                doubtful.append(swap)
        if doubtful and self._mode == "auto":
            more = f", and likewise for {len(doubtful) - 1:,} more" if doubtful[1:] else ""
            self.notes.append(
                f"Replaced {doubtful[0]}{more}. A run must have all the rows of what it replaces."
            )


def _touched_and_not(old: DataFrame, new: DataFrame, by: list[str]) -> tuple[DataFrame, DataFrame]:
    """The old rows whose `by` columns occur among the new ones, and the other old rows."""
    touched = new.selectExpr("1 AS one", *(f"{name} AS new{name}" for name in by)).distinct()
    same = F.expr(" AND ".join(f"{name} <=> new{name}" for name in by) or "one = 1")
    return old.join(touched, same, "left_semi"), old.join(touched, same, "left_anti")


def _period_name(layout: Layout) -> str:
    if layout.period is None:
        return "CAST(NULL AS STRING)"
    return period_text(layout.period, layout.bucket, str(layout.time_zone))


def _is_among(layout: Layout, periods: Collection[str | None]) -> Column:
    dated = ", ".join(literal(period) for period in periods if period is not None) or "NULL"
    name = _period_name(layout)
    return F.expr(f"IF({name} IS NULL, {None in periods}, coalesce({name} IN ({dated}), false))")


def _extents(rows: DataFrame, layout: Layout) -> dict[str | None, _Extent]:
    span = ["unix_micros(min(_first))", "unix_micros(max(_last))"] if layout.bucket else ["NULL", "NULL"]
    periods = rows.groupBy(F.expr(_period_name(layout)).alias("period"))
    totals = [row for row in periods.agg(F.sum("_rows"), *map(F.expr, span)).collect() if row[1]]
    return {row[0]: _Extent(*row[1:]) for row in sorted(totals, key=lambda row: (row[0] is None, row[0]))}
