"""Puts two sets of sketched rows under one layout, or says why they do not go together."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sketches.errors import FormatError, MergeError, argument
from spark_sketches.sketches.base.stored import from_bytes
from spark_sketches.spark_support.names import fold
from spark_sketches.tables.kinds import KINDS
from spark_sketches.tables.layout import Layout, StoredMeasure, value_class
from spark_sketches.tables.measures import UNNAMED
from spark_sketches.tables.selection import check_distinct, safe_keys
from spark_sketches.tables.snapshots import Snapshot

Refusal = Callable[[str, str], MergeError]  # from what the first has, and what the second has


def refusal_of_run(table: str) -> Refusal:
    return lambda stored, given: MergeError(
        f"{table} has {stored}, and this run has {given}. Match it, or use another {argument('output')}."
    )


def with_run(stored: Snapshot, run: Snapshot, table: str) -> tuple[Snapshot, Snapshot]:
    """The table and a run under the table's next layout. The run may add measures, but must not lack any."""
    refuse, measures = refusal_of_run(table), run.layout.measures
    layout = with_name_given(stored.layout, {each.name: (each.columns, each.sketch) for each in measures})
    for old in layout.measures:
        new = find_measure(run.layout, old.name)
        if new is None:
            what = (
                f"{argument('columns')} {', '.join(old.columns)}"
                if old.name == UNNAMED
                else f"the measure {old.name!r}"
            )
            raise refuse(what, "no such measure")
        if (old_columns := _folded(old.columns)) != _folded(new.columns):
            raise refuse(f"{argument('columns')} {old_columns}{_in(old)}", _folded(new.columns))
    return aligned(replace(stored, layout=layout), run, refuse)


def with_name_given(layout: Layout, run: dict[str, tuple[list[str], str | None]]) -> Layout:
    """An unnamed measure takes the name under which a run counts the same columns with the same kind of sketch."""
    unnamed = find_measure(layout, UNNAMED)
    if unnamed is None or UNNAMED in map(fold, run):
        return layout
    for name, (columns, sketch) in run.items():
        is_same = _folded(columns) == _folded(unnamed.columns) and sketch in (None, unnamed.sketch)
        if is_same and not find_measure(layout, name):
            return replace(
                layout,
                measures=[replace(each, name=name) if each is unnamed else each for each in layout.measures],
            )
    return layout


def find_measure(layout: Layout, name: str) -> StoredMeasure | None:
    return next((each for each in layout.measures if fold(each.name) == fold(name)), None)


def aligned(first: Snapshot, second: Snapshot, refuse: Refusal) -> tuple[Snapshot, Snapshot]:
    """Both with the keys in the order of the first, and with the measures of both. A missing one is NULL."""
    for name, mine, theirs in _facts(first, second):
        if mine != theirs:
            raise refuse(name.format(mine or "none"), str(theirs or "none"))
    added = [each for each in second.layout.measures if not find_measure(first.layout, each.name)]
    measures = [replace(each, has_gaps=True) for each in added]
    for each in reversed(first.layout.measures):
        other = find_measure(second.layout, each.name)
        measures.insert(0, replace(each, has_gaps=each.has_gaps or other is None or other.has_gaps))
    layout = replace(first.layout, measures=measures)
    check_distinct([each.name for each in measures] + layout.keys)
    return Snapshot(layout, _under(layout, first)), Snapshot(layout, _under(layout, second))


def _facts(first: Snapshot, second: Snapshot) -> Iterator[tuple[str, object, object]]:
    """What must be equal. Each fact is worked out only if those before it were."""
    mine, theirs = first.layout, second.layout
    for measure in mine.measures:
        if other := find_measure(theirs, measure.name):
            place = _in(measure).replace("{", "{{").replace("}", "}}")
            yield f"{argument('sketch')} {{}}{place}", measure.choice, other.choice
            yield f"{argument('weight')} {{}}{place}", fold(measure.weight or ""), fold(other.weight or "")
            yield f"values of class {{}}{place}", measure.value_class, other.value_class
    yield f"{argument('unit')} {{}}", mine.bucket, theirs.bucket
    yield f"{argument('time_zone')} {{}}", mine.time_zone, theirs.time_zone
    yield "keys {}", _folded(sorted(mine.keys, key=fold)), _folded(sorted(theirs.keys, key=fold))
    for name, key, source in zip(mine.keys, mine.grain, _key_sources(mine, theirs), strict=False):
        old, new = first.rows.schema[key].dataType, second.rows.schema[source].dataType
        if value_class(old) != value_class(new):
            yield "the key {}", f"{name!r} as {old.simpleString()}", new.simpleString()


def _under(layout: Layout, snapshot: Snapshot) -> DataFrame:
    sources = {fold(each.name): name for name, each in snapshot.layout.sketches.items()}
    sketches = (sources.get(fold(each.name), "CAST(NULL AS BINARY)") for each in layout.measures)
    keys = [*_key_sources(layout, snapshot.layout), *layout.grain[len(layout.keys) :]]
    return snapshot.rows.selectExpr(*keys, *sketches, *layout.totals).toDF(*layout.names)


def _key_sources(layout: Layout, source: Layout) -> list[str]:
    safe = dict(zip(map(fold, source.keys), safe_keys(len(source.keys)), strict=True))
    return [safe[fold(name)] for name in layout.keys]


def check_icu_is_recorded(layout: Layout) -> None:
    """DataSketches bytes have no place for the ICU release, so `check_icu_release` could not guard them."""
    for measure in layout.measures:
        if not KINDS[measure.sketch].is_ours and re.search("collate (?!UTF8_)", measure.value_class or ""):
            raise MergeError(
                f"A table of {measure.sketch} cannot hold {measure.value_class}: after an upgrade of ICU the same "
                "text would be counted twice. Use one of our own sketches, or cast the text to a plain STRING."
            )


def check_icu_release(stored: Snapshot, table: str) -> None:
    """An ICU collation's keys change between releases of ICU. A sketch's class of values names its release."""
    for name in (
        name for name, each in stored.layout.sketches.items() if "collate" in (each.value_class or "")
    ):
        for (sketch,) in stored.rows.select(name).where(F.contains(name, F.lit(b"(ICU "))).take(1):
            (probe,) = stored.rows.sparkSession.sql("SELECT hll_agg('' COLLATE UNICODE)").collect()[0]
            old, new = _icu_release(sketch), _icu_release(probe)
            if old and old != new:
                raise refusal_of_run(table)(f"text collated by {old}", str(new))


def _icu_release(sketch: bytes) -> str | None:
    with suppress(FormatError):  # A damaged sketch is reported with its keys when it is merged.
        if found := re.search(r"ICU [\d.]+", str(from_bytes(sketch).describe().value_class)):
            return found[0]
    return None


def _folded(names: list[str]) -> str:
    return ", ".join(map(fold, names))


def _in(measure: StoredMeasure) -> str:
    return "" if measure.name == UNNAMED else f" in the measure {measure.name!r}"
