"""Scans raw rows once, into a table of sketches."""

import warnings
from dataclasses import replace
from typing import get_args

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from spark_sketches.errors import ParameterError, argument, check_choice
from spark_sketches.inputs import InputWarning
from spark_sketches.spark_support.sql import matches
from spark_sketches.tables.buckets import TimeBucket
from spark_sketches.tables.commits import TableWriter
from spark_sketches.tables.layout import Layout
from spark_sketches.tables.plan import Change, Mode, Plan
from spark_sketches.tables.revisions import revise
from spark_sketches.tables.selection import Columns, select
from spark_sketches.tables.sketching import Request, cached, check_icu_release, sketched
from spark_sketches.tables.snapshots import Location, Snapshot, folder_name
from spark_sketches.workflows.engine import keeps_engine, require_kernel

MODES = get_args(Mode)


@keeps_engine
def build(
    data: DataFrame,
    columns: Columns,
    output: Location,
    *,
    by: Columns = (),
    bucket: TimeBucket | None = None,
    sketch: str | None = None,
    error: float | None = None,
    k: int | None = None,
    mode: Mode = "auto",
    dry_run: bool = False,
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
    dry_run
        Reads the data and gives the same changes, warnings and errors, but writes nothing.
    """
    check_choice("mode", mode, MODES)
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
    check_icu_release(stored, table)
    with cached(sketched(request.selection.rows, layout)) as rows:
        if stored is None and bucket is None:
            layout = replace(layout, date_key=_date_key(rows, layout))

        def change(base: Snapshot | None) -> tuple[Snapshot | None, Plan]:
            revised, plan = revise(base, Snapshot(layout, rows), mode, table)
            return None if dry_run else revised, plan

        plan = writer.update(change, stored)
    for note in plan.warnings:
        warnings.warn(note, InputWarning, stacklevel=3)
    return plan.changes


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
