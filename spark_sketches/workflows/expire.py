"""Drops a table's old periods."""

from pyspark.sql import SparkSession

from spark_sketches.errors import ParameterError, argument
from spark_sketches.tables.commits import TableWriter
from spark_sketches.tables.plan import Change
from spark_sketches.tables.revisions import expired
from spark_sketches.tables.snapshots import Location, Snapshot, folder_name, open_snapshot
from spark_sketches.tables.spans import Moment, Span, moment


def expire(spark: SparkSession, table: Location, *, before: Moment, dry_run: bool = False) -> list[Change]:
    """Drop the periods that have ended by `before`, all or nothing. Rows with no date stay.

    Parameters
    ----------
    before
        A date, a datetime or ISO text, in the table's zone. The hour, day, week or month that it falls in stays whole.
    dry_run
        Gives the same changes, but writes nothing.
    """
    kept, folder = Span(moment("before", before), None), folder_name(spark, table)
    if kept.start is None:
        raise ParameterError(f"expire needs {argument('before')}, the first date to keep.")

    def change(base: Snapshot | None) -> tuple[Snapshot | None, list[Change]]:
        revised, changes = expired(base or open_snapshot(spark, folder), kept, folder)
        return revised if changes and not dry_run else None, changes

    return TableWriter(spark, folder).update(change, open_snapshot(spark, folder))
