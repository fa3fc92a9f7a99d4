"""Decides what a run does to each stored period. It needs no Spark, and writes nothing."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from spark_sketches.errors import MergeError, argument
from spark_sketches.tables.layout import Layout

Mode = Literal["auto", "replace", "merge"]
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


class Extent(NamedTuple):
    """A period's rows, and with a time bucket their first and last times."""

    rows: int
    first: int | None = None
    last: int | None = None

    def misses(self, other: "Extent") -> bool:
        if self.first is None or self.last is None or other.first is None or other.last is None:
            return False
        return self.last < other.first or other.last < self.first


Extents = Mapping[str | None, Extent]


class Plan(NamedTuple):
    changes: list[Change]
    warnings: list[str]


def plan_run(new: Extents, old: Extents, layout: Layout, mode: Mode, table: str) -> Plan:
    """Raises MergeError if the run would lose rows that it was not told to replace."""
    if not new:
        return Plan([], [f"The input has no rows, so {table} is unchanged."])
    changes = [
        Change(period, _action(period, layout, mode, table), extent.rows, old[period].rows)
        if period in old
        else Change(period, "added", extent.rows, 0)
        for period, extent in new.items()
    ]
    replaced = [period for period, action, *_ in changes if period and action == "replaced"]
    warnings = _check_replacements(replaced, new, old) if mode == "auto" else []
    if layout.period and None in new:
        warnings.append(f"{new[None].rows:,} row(s) have no date, and are stored under a NULL date.")
    days = {period.partition("T")[0] for period in replaced}
    if kept := [hour for hour in old if hour and hour not in new and hour.partition("T")[0] in days]:
        warnings.append(
            f"Kept {len(kept):,} stored hour(s) of the same day, from {kept[0]}, which the input lacks."
        )
    return Plan(changes, warnings)


def _action(period: str | None, layout: Layout, mode: Mode, table: str) -> Literal["replaced", "merged"]:
    if mode == "merge" or (period is None and layout.period and layout.choice.is_set):
        return "merged"
    if period is None and mode == "auto":
        # With no date, nothing tells a repeat of the same rows from more of them.
        what = "rows with no date" if layout.period else "some of these groups, and no time key"
        other = f"{argument('mode', 'merge')} to add to them" if layout.choice.is_set else "filter them out"
        raise MergeError(f"{table} already has {what}. Pass {argument('mode', 'replace')}, or {other}.")
    return "replaced"


def _check_replacements(periods: list[str], new: Extents, old: Extents) -> list[str]:
    brings_more = any(period and period not in old for period in new)
    doubtful = []
    for period in periods:
        rows, rows_before, elsewhere = new[period].rows, old[period].rows, new[period].misses(old[period])
        times = " from other times" if elsewhere else ""
        swap = f"the {rows_before:,} stored row(s) of {period} with {rows:,}{times}"
        is_other_part = elsewhere and (brings_more or rows_before >= _TELLING_ROWS)
        if is_other_part or (brings_more and rows < _STRAGGLER_SHARE * rows_before):
            raise MergeError(
                f"This run would replace {swap}, which look like only a part of it. Give all of its input, filter "
                f"them out, or pass {argument('mode', 'merge')} to add them, or {argument('mode', 'replace')}."
            )
        if elsewhere or rows < rows_before:
            doubtful.append(swap)
    more = f", and likewise for {len(doubtful) - 1:,} more" if doubtful[1:] else ""
    return [
        f"Replaced {swap}{more}. A run must have all the rows of what it replaces." for swap in doubtful[:1]
    ]
