"""Merges each period's sketches with those of the periods before it on the calendar."""

import warnings

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sketches.errors import ParameterError, argument
from spark_sketches.inputs import InputWarning
from spark_sketches.tables.buckets import shifted
from spark_sketches.tables.selection import safe_keys
from spark_sketches.tables.sketching import merged_groups
from spark_sketches.tables.snapshots import Snapshot
from spark_sketches.tables.spans import Span
from spark_sketches.tables.views import Keys, View, matching


def with_time_key(view: View, keys: Keys) -> Keys:
    """`keys`, with the table's own time key first if they have none."""
    own, periods = view.own_time_key(argument("rolling")), [name for name in keys if name in view.units]
    if len(periods) > 1:
        raise ParameterError(
            f"{argument('rolling')} needs one time key in {argument('by')}, not {' and '.join(periods)}."
        )
    return keys if periods else view.keys(own) | keys


def rolled(view: View, keys: Keys, length: int, span: Span) -> DataFrame:
    """Like `View.merged`, for each window of `length` periods that ends in `span`, up to the last stored period."""
    safe = safe_keys(len(keys))
    name, key = next(pair for pair in zip(keys, safe, strict=True) if pair[0] in view.units)
    period, unit, zone = view.period(name), view.units[name], view.layout.zone
    is_needed = span.holds(period, unit, zone, lead=length - 1)
    if not view.rows.where(f"{period} IS NULL").isEmpty():
        _warn("Rows with no date are in no rolling window.")
    if view.where is not None and length > 1 and _is_cut_short(view, name, length, is_needed):
        _warn(
            f"{argument('where')} leaves out stored periods that lie in these rolling windows, so they are cut "
            f"short. {argument('start')} and {argument('end')} choose the periods shown, and keep windows whole."
        )
    last = view.rows.selectExpr(f"max({period}) AS last")
    start = key if unit == "hour" else f"CAST({key} AS DATE)"
    windows = (
        view.merged(keys, f"{period} IS NOT NULL AND {is_needed}")
        .crossJoin(F.broadcast(last))
        .withColumn("step", F.explode(F.sequence(F.lit(0), F.lit(length - 1))))
        .withColumn(key, F.expr(shifted(start, unit, "step")))
        .where(f"{key} <= last AND {span.holds(key, unit, zone)}")
    )
    return merged_groups(windows, safe, view.layout)


def _is_cut_short(view: View, time_key: str, length: int, is_needed: str) -> bool:
    """Whether a row in some window fails the condition, and would meet it at the first or last time that does."""
    layout, period = view.layout, view.period(time_key)
    times = sorted({str(layout.period), *(["k0"] if layout.bucket else [])})
    kept, stored = (
        rows.where(f"try_cast({layout.period} AS DATE) IS NOT NULL").select(*layout.grain)
        for rows in (view.rows, view.snapshot.rows)
    )
    ends = "array(min(struct({0})), max(struct({0}))) AS ends".format(", ".join(times))
    shown = kept.selectExpr(f"min({period}) AS first", f"max({period}) AS last", ends)
    earliest = shifted("first", view.units[time_key], str(1 - length))
    left_out = stored.subtract(kept).crossJoin(F.broadcast(shown))
    in_windows = left_out.where(f"{period} BETWEEN {earliest} AND last AND {is_needed}")
    moved = in_windows.selectExpr(*(key for key in layout.grain if key not in times), "inline(ends)")
    return not matching(Snapshot(layout, moved), view.where).isEmpty()


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=6)
