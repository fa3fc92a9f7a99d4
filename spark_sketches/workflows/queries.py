"""Answers from a table's stored sketches alone."""

import warnings

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches import functions as S
from spark_sketches.errors import ParameterError, argument
from spark_sketches.inputs import InputWarning
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.spark.registration import register
from spark_sketches.spark_support.names import Names, find_name, fold, listed
from spark_sketches.spark_support.sql import fail, identifier, shown
from spark_sketches.tables.buckets import period_of_day, period_of_instant, shifted
from spark_sketches.tables.layout import Layout
from spark_sketches.tables.selection import filtered, safe_keys
from spark_sketches.tables.sketching import merged_sketch
from spark_sketches.tables.snapshots import Location, Snapshot, folder_name, naming_damage, pin
from spark_sketches.workflows.answers import BOUNDS, check_limit, item_rows, named, with_bounds

MAX_ROLLING = 10_000
MAX_OVERLAP_GROUPS = 1000
_CALENDAR = ("day", "week", "month", "year")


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
    view = _View(spark, table, where)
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


def overlap(
    spark: SparkSession, table: Location, *, by: Names, where: str | None = None, confidence: float = 0.95
) -> DataFrame:
    """One row for each pair of groups. `by` and `where` are as for `rollup`.

    The columns are each key with `_a` and with `_b`; `estimate`, `lower` and `upper` of the values in both;
    `jaccard`; and the groups' own counts, `size_a` and `size_b`.
    """
    CONFIDENCE.check(confidence)
    view = _View(spark, table, where)
    if not view.layout.choice.is_set:
        raise ParameterError(
            f"{table} holds {view.layout.sketch}; overlap needs {argument('sketch')} kmin, cvm or hll."
        )
    names = view.resolve(by)
    if not names:
        raise ParameterError(f"overlap needs {argument('by')}, the key whose groups to compare.")
    keys, groups = safe_keys(len(names)), view.merged(names)
    if (found := groups.count()) > MAX_OVERLAP_GROUPS:
        raise ParameterError(
            f"{argument('by')} gives {found:,} groups, and the limit for comparing every pair "
            f"is {MAX_OVERLAP_GROUPS:,}. "
            f"Narrow them with {argument('where')}."
        )
    sides = groups.select(F.struct(*keys), "sketch", S.sketch_estimate("sketch"))
    left, right = (sides.toDF(f"key_{side}", f"sketch_{side}", f"size_{side}") for side in "ab")
    # The pairs are sorted as bare keys, so that no pair of sketches is shuffled.
    pairs = (
        left.select("key_a").join(right.select("key_b"), F.expr("key_a < key_b")).orderBy("key_a", "key_b")
    )
    pairs = pairs.localCheckpoint().join(F.broadcast(left), "key_a").join(F.broadcast(right), "key_b")
    answers = pairs.withColumn("bounds", S.sketch_intersection("sketch_a", "sketch_b", confidence)).select(
        "key_a.*",
        "key_b.*",
        *BOUNDS,
        S.sketch_jaccard("sketch_a", "sketch_b").alias("jaccard"),
        "size_a",
        "size_b",
    )
    return named(answers, [f"{name}_{side}" for side in "ab" for name in names])


def check_rolling(rolling: int | None) -> None:
    if rolling is not None and not 1 <= rolling <= MAX_ROLLING:
        raise ParameterError(f"{argument('rolling')} must be from 1 to {MAX_ROLLING:,}, not {rolling}.")


class _View:
    """One revision's rows that meet a condition, and the keys that they can be grouped by."""

    def __init__(self, spark: SparkSession, table: Location, where: str | None) -> None:
        self._table = folder_name(spark, table)
        self._snapshot = pin(spark, self._table, lambda snapshot: _matching(snapshot, where))
        self.layout = self._snapshot.layout
        self._keys, self.units = _keys(self.layout)
        register(spark)

    def resolve(self, by: Names) -> list[str]:
        return list(dict.fromkeys(find_name(list(self._keys), name, self._table) for name in listed(by)))

    def rolling_key(self, names: list[str]) -> str:
        own = self.layout.bucket or self.layout.date_key
        if own is None:
            raise ParameterError(
                f"{argument('rolling')} needs a time key, and {self._table} was built without {argument('bucket')}."
            )
        periods = [name for name in names if name in self.units]
        if len(periods) > 1:
            raise ParameterError(
                f"{argument('rolling')} needs one time key in {argument('by')}, not {' and '.join(periods)}."
            )
        return periods[0] if periods else own

    def merged(self, names: list[str]) -> DataFrame:
        keys = safe_keys(len(names))
        picked = (f"{self._keys[name]} AS {key}" for name, key in zip(names, keys, strict=True))
        groups = self._snapshot.rows.selectExpr(*picked, "sketch").groupBy(*keys).agg(merged_sketch())
        with naming_damage(self._snapshot, self._table):
            return groups.localCheckpoint()


def _keys(layout: Layout) -> tuple[dict[str, str], dict[str, str]]:
    """The SQL of each stored or calendar key, and the unit of those that are times."""
    keys = dict(zip(layout.keys, layout.grain, strict=False))
    if layout.period is None:
        return keys, {}
    day = layout.period
    if layout.bucket == "hour":
        day = period_of_instant(day, "day", str(layout.time_zone))
    elif layout.date_key:
        day = _as_date(day)
    taken = set(map(fold, keys))
    calendar = {unit: period_of_day(day, unit) for unit in _CALENDAR if unit not in taken}
    units = {unit: unit for unit in calendar} | {
        layout.bucket or str(layout.date_key): layout.bucket or "day"
    }
    return keys | calendar, units


def _as_date(key: str) -> str:
    refusal = fail(
        "the table's date key holds {value}, which is no date.", value=shown(f"CAST({key} AS STRING)")
    )
    return f"IF({key} IS NULL, NULL, coalesce(try_cast({key} AS DATE), {refusal}))"


def _matching(snapshot: Snapshot, where: str | None) -> DataFrame:
    if where is None:
        return snapshot.rows
    keys, _ = _keys(snapshot.layout)
    visible = (f"{sql} AS {identifier(name)}" for name, sql in keys.items())
    # No key is called `sketch`, so the stored row can hide behind that name.
    rows = snapshot.rows.selectExpr(*visible, "struct(*) AS sketch")
    return filtered(rows, where, "The table", hidden="sketch").select("sketch.*")


def _rolled(groups: DataFrame, period: str, unit: str, length: int) -> DataFrame:
    if unit != "hour":
        groups = groups.withColumn(period, F.expr(_as_date(period)))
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
