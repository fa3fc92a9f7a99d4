"""A table's rows under the keys that a query can filter and group them by."""

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches.errors import ParameterError, argument
from spark_sketches.spark_support.names import Names, fold
from spark_sketches.spark_support.sql import fail, identifier, shown
from spark_sketches.tables.buckets import period_of_day, period_of_instant
from spark_sketches.tables.layout import Layout
from spark_sketches.tables.selection import Columns, filtered, keys_of, safe_keys
from spark_sketches.tables.sketching import merged_groups
from spark_sketches.tables.snapshots import Snapshot, locate_bad_sketch
from spark_sketches.tables.sources import Sources, read_sources
from spark_sketches.tables.spans import Span

_CALENDAR = ("day", "week", "month", "year")
_ROW = "_rows"  # No key has this name, so the stored row can hide behind it.
Keys = dict[str, Column]


class View:
    """One revision's rows, and the keys that they can be grouped by.

    `rows` are those that meet the condition. With `keeps_all`, `snapshot` has the others too.
    """

    def __init__(
        self,
        spark: SparkSession,
        sources: Sources,
        sketch_columns: Names,
        where: str | Column | None,
        *,
        keeps_all: bool = False,
    ) -> None:
        self.where = where
        self.table, self.snapshot = read_sources(
            spark, sources, sketch_columns, lambda stored: matching(stored, None if keeps_all else where)
        )
        self.layout = self.snapshot.layout
        self.rows = matching(self.snapshot, where if keeps_all else None)
        self.units = _time_units(self.layout)

    def keys(self, by: Columns) -> Keys:
        return keys_of(_visible(self.rows, self.layout).drop(_ROW), by, self.table)

    def own_time_key(self, needed_by: str) -> str:
        if own := self.layout.bucket or self.layout.date_key:
            return own
        raise ParameterError(
            f"{needed_by} needs a time key, and {self.table} has neither one from {argument('bucket')} "
            f"nor a single key of dates."
        )

    def period(self, name: str) -> str:
        """The SQL of a time key over `rows`, as a DATE or an hour's TIMESTAMP."""
        return _key_sql(self.layout)[name] if name != self.layout.date_key else _day_sql(self.layout)

    def within(self, span: Span, keys: Keys) -> str:
        """SQL for the rows of the periods in `span`: of the time keys among `keys`, or else days or hours."""
        if not any(span):
            return "true"
        self.own_time_key(argument("start" if span.start else "end"))
        periods = {self.period(name): self.units[name] for name in keys if name in self.units}
        finest = {"k0": "hour"} if self.layout.bucket == "hour" else {_day_sql(self.layout): "day"}
        return " AND ".join(
            span.holds(sql, unit, self.layout.zone) for sql, unit in (periods or finest).items()
        )

    def merged(self, keys: Keys, condition: str) -> DataFrame:
        """The keys as `k0`, `k1`, ..., and the columns of `merged_groups`."""
        safe, visible = safe_keys(len(keys)), _visible(self.rows.where(condition), self.layout)
        stored = [*self.layout.sketches, "_rows"]
        rows = visible.select(*keys.values(), *(f"{_ROW}.{name}" for name in stored)).toDF(*safe, *stored)
        rows = rows.withColumns({f"{name}_gap": F.isnull(name) for name in self.layout.sketches})
        with locate_bad_sketch(self.snapshot, self.table):
            return merged_groups(rows, safe, self.layout).localCheckpoint()


def matching(snapshot: Snapshot, where: str | Column | None) -> DataFrame:
    if where is None:
        return snapshot.rows
    return filtered(_visible(snapshot.rows, snapshot.layout), where, "The table", hidden=_ROW).select(
        f"{_ROW}.*"
    )


def _visible(rows: DataFrame, layout: Layout) -> DataFrame:
    keys = (f"{sql} AS {identifier(name)}" for name, sql in _key_sql(layout).items())
    return rows.selectExpr(*keys, f"struct(*) AS {_ROW}")


def _key_sql(layout: Layout) -> dict[str, str]:
    stored = dict(zip(layout.keys, layout.grain, strict=False))
    return stored | {
        unit: period_of_day(_day_sql(layout), unit) for unit in _time_units(layout) if unit not in stored
    }


def _time_units(layout: Layout) -> dict[str, str]:
    """The unit of each time key: the table's own, and those of the calendar whose names are free."""
    own = layout.bucket or layout.date_key
    if own is None:
        return {}
    taken = set(map(fold, layout.keys))
    return {unit: unit for unit in _CALENDAR if unit not in taken} | {own: layout.bucket or "day"}


def _day_sql(layout: Layout) -> str:
    key = str(layout.period)
    if layout.bucket:
        return period_of_instant(key, "day", layout.zone) if layout.bucket == "hour" else key
    refusal = fail(
        "the table's date key holds {value}, which is no date.", value=shown(f"CAST({key} AS STRING)")
    )
    return f"IF({key} IS NULL, NULL, coalesce(try_cast({key} AS DATE), {refusal}))"
