"""A table's rows under the keys that a query can filter and group them by."""

from pyspark.sql import DataFrame, SparkSession

from spark_sketches.errors import ParameterError, argument
from spark_sketches.spark.registration import register
from spark_sketches.spark_support.names import Names, find_name, fold, listed
from spark_sketches.spark_support.sql import fail, identifier, shown
from spark_sketches.tables.buckets import period_of_day, period_of_instant
from spark_sketches.tables.layout import Layout
from spark_sketches.tables.selection import filtered, safe_keys
from spark_sketches.tables.sketching import merged_sketch
from spark_sketches.tables.snapshots import Location, Snapshot, folder_name, locate_bad_sketch, pin

_CALENDAR = ("day", "week", "month", "year")


class View:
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
        with locate_bad_sketch(self._snapshot, self._table):
            return groups.localCheckpoint()


def _keys(layout: Layout) -> tuple[dict[str, str], dict[str, str]]:
    """The SQL of each stored or calendar key, and the unit of those that are times."""
    keys = dict(zip(layout.keys, layout.grain, strict=False))
    if layout.period is None:
        return keys, {}
    day = layout.period
    if layout.bucket == "hour":
        day = period_of_instant(day, "day", layout.zone)
    elif layout.date_key:
        day = as_date(day)
    taken = set(map(fold, keys))
    calendar = {unit: period_of_day(day, unit) for unit in _CALENDAR if unit not in taken}
    units = {unit: unit for unit in calendar} | {
        layout.bucket or str(layout.date_key): layout.bucket or "day"
    }
    return keys | calendar, units


def as_date(key: str) -> str:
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
