"""Counts coarser groups and rolling windows from stored sketches."""

import warnings

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches import functions as S
from spark_sketches.errors import ParameterError, argument
from spark_sketches.inputs import InputWarning
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.spark_support.names import Names
from spark_sketches.tables.buckets import shifted
from spark_sketches.tables.selection import safe_keys
from spark_sketches.tables.sketching import merged_sketch
from spark_sketches.tables.snapshots import Location
from spark_sketches.tables.views import View, as_date
from spark_sketches.workflows.answers import check_limit, item_rows, named, with_bounds

MAX_ROLLING = 10_000


def rollup(
    spark: SparkSession,
    table: Location,
    *,
    by: Names = (),
    where: str | None = None,
    rolling: int | None = None,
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
    limit
        The most Misra-Gries items to list for each group.
    """
    check_rolling(rolling)
    check_limit(limit)
    CONFIDENCE.check(confidence)
    view = View(spark, table, where)
    names = view.resolve(by)
    if limit is not None and view.layout.sketch != "misra-gries":
        raise ParameterError(
            f"{argument('limit')} is for the items of misra-gries, and {table} holds {view.layout.sketch}."
        )
    if rolling is None:
        groups = view.merged(names)
    else:
        period = view.rolling_key(names)
        names = names if period in names else [period, *names]
        groups = _rolled(view.merged(names), f"k{names.index(period)}", view.units[period], rolling)
    keys = safe_keys(len(names))
    if view.layout.sketch == "misra-gries":
        return named(item_rows(groups.withColumn("items", S.sketch_top_items("sketch")), keys, limit), names)
    if not keys:
        nothing = spark.range(0).agg(view.layout.choice.aggregate("id").alias("nothing"))
        groups = groups.crossJoin(nothing).select(F.coalesce("sketch", "nothing").alias("sketch"))
    return named(with_bounds(groups, keys, confidence), names)


def check_rolling(rolling: int | None) -> None:
    if rolling is not None and not 1 <= rolling <= MAX_ROLLING:
        raise ParameterError(f"{argument('rolling')} must be from 1 to {MAX_ROLLING:,}, not {rolling}.")


def _rolled(groups: DataFrame, period: str, unit: str, length: int) -> DataFrame:
    if unit != "hour":
        groups = groups.withColumn(period, F.expr(as_date(period)))
    if not groups.where(f"{period} IS NULL").isEmpty():
        warnings.warn("Rows with no date are in no rolling window.", InputWarning, stacklevel=3)
    keys = groups.columns[:-1]
    last = groups.agg(F.max(period).alias("last"))
    windows = (
        groups.crossJoin(F.broadcast(last))
        .withColumn("step", F.explode(F.sequence(F.lit(0), F.lit(length - 1))))
        .withColumn(period, F.expr(shifted(period, unit, "step")))
        .where(f"{period} <= last")
    )
    return windows.groupBy(*keys).agg(merged_sketch())
