"""Counts coarser groups and rolling windows from stored sketches."""

from pyspark.sql import Column, DataFrame, SparkSession

from spark_sketches import functions as S
from spark_sketches.errors import ParameterError, argument
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.spark_support.results import materialized
from spark_sketches.tables.selection import Columns, safe_keys
from spark_sketches.tables.snapshots import Location
from spark_sketches.tables.spans import Moment, Span
from spark_sketches.tables.views import View
from spark_sketches.tables.windows import rolled, with_time_key
from spark_sketches.workflows.answers import check_limit, item_rows, named, with_bounds

MAX_ROLLING = 10_000


def rollup(
    spark: SparkSession,
    table: Location,
    *,
    by: Columns = (),
    where: str | Column | None = None,
    rolling: int | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    confidence: float = 0.95,
    limit: int | None = None,
) -> DataFrame:
    """The keys, `estimate`, `lower` and `upper` of coarser groups; from Misra-Gries, `item` for `estimate`.

    Parameters
    ----------
    by
        Some of the table's keys. One with a time key also has day, week, month and year.
    where
        A SQL condition on the same names. It picks the stored rows to merge.
    rolling
        Counts each period together with the `rolling` - 1 before it on the calendar. The period is the time
        key in `by`, or else the table's own.
    start, end
        The first and last period to show, each as a date, a datetime or ISO text. Periods and their windows
        stay whole. With no time key in `by`, they are the first and last day (or hour) to count.
    limit
        The most Misra-Gries items to list for each group.
    """
    check_rolling(rolling)
    check_limit(limit)
    CONFIDENCE.check(confidence)
    span = Span.of(start, end)

    def answers() -> DataFrame:
        view = View(spark, table, where, keeps_all=rolling is not None)
        keys, has_items = view.keys(by), view.layout.sketch == "misra-gries"
        if limit is not None and not has_items:
            raise ParameterError(
                f"{argument('limit')} is for the items of misra-gries, and {table} holds {view.layout.sketch}."
            )
        if rolling is None:
            groups = view.merged(keys, view.within(span, keys))
        else:
            keys = with_time_key(view, keys)
            groups = rolled(view, keys, rolling, span)
        safe = safe_keys(len(keys))
        if has_items:
            return named(
                item_rows(groups.withColumn("items", S.sketch_top_items("sketch")), safe, limit), list(keys)
            )
        return named(with_bounds(groups, safe, confidence), list(keys))

    return materialized(answers)


def check_rolling(rolling: int | None) -> None:
    if rolling is not None and not 1 <= rolling <= MAX_ROLLING:
        raise ParameterError(f"{argument('rolling')} must be from 1 to {MAX_ROLLING:,}, not {rolling}.")
