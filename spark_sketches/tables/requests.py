"""Turns a run's arguments into the rows to sketch, and the layout of their sketches."""

import re
import warnings

from pyspark.sql import Column, DataFrame

from spark_sketches.errors import MergeError, argument
from spark_sketches.inputs import InputWarning
from spark_sketches.tables.alignment import (
    check_icu_is_recorded,
    check_icu_release,
    find_measure,
    refusal_of_run,
    with_name_given,
    with_run,
)
from spark_sketches.tables.buckets import TimeBucket
from spark_sketches.tables.kinds import SketchChoice
from spark_sketches.tables.layout import Layout, StoredMeasure, value_class
from spark_sketches.tables.measures import Measure
from spark_sketches.tables.selection import Columns, check_distinct, counted, keyed, weights
from spark_sketches.tables.sketching import sketched, value_name, weight_name
from spark_sketches.tables.snapshots import Snapshot
from spark_sketches.tables.writers import Writer

_FRACTIONS = re.compile(r"\b(?:float|double|decimal\(\d+,\d+\))(?![\w:])")


class Request:
    """`rows` has the keys of a `Selection`, and each measure's values and weights as `sketched` takes them."""

    def __init__(
        self, data: DataFrame, measures: dict[str, Measure], by: Columns, bucket: TimeBucket | None
    ) -> None:
        self._measures, self._bucket = measures, bucket
        self._columns: dict[str, list[str]] = {}
        self._weights: dict[str, str] = {}
        picked: list[Column] = []
        for index, (name, measure) in enumerate(measures.items()):
            self._columns[name], value = counted(data, measure.columns)
            picked.append(value.alias(value_name(index)))
            if measure.weight is not None:
                self._weights[name], weight = weights(data, measure.weight)
                picked.append(weight.alias(weight_name(index)))
        selection = keyed(data, picked, by, bucket)
        self.rows, self._keys = selection.rows, selection.key_names

    def layout(self, stored: Layout | None = None) -> Layout:
        """A sketch or size that is left out is that of the `stored` measure."""
        if stored:
            stored = with_name_given(
                stored, {name: (self._columns[name], each.sketch) for name, each in self._measures.items()}
            )
        measures = []
        for index, (name, measure) in enumerate(self._measures.items()):
            choice = _choice(measure, find_measure(stored, name) if stored else None)
            values = (
                None if choice.kind == "morris" else value_class(self.rows.schema[value_name(index)].dataType)
            )
            measures.append(
                StoredMeasure(name, *choice, self._columns[name], values, self._weights.get(name))
            )
        unit, zone = (self._bucket.unit, self._bucket.time_zone) if self._bucket else (None, None)
        return Layout(measures, self._keys, unit, zone)

    def layout_for(self, stored: Snapshot | None, writer: Writer) -> Layout:
        """The layout, once it is known to fit the table. No row of the input is read."""
        layout, table = self.layout(stored.layout if stored else None), writer.table
        check_distinct([*layout.stored_names, *writer.reserved_names])
        check_icu_is_recorded(layout)
        if stored:
            revised, run = with_run(stored, Snapshot(layout, sketched(self.rows, layout)), table)
            if writer.has_fixed_columns:
                _check_columns_stay(stored, run, table)
            for old, new in zip(stored.layout.measures, revised.layout.measures, strict=False):
                if old.name != new.name:
                    message = f"With this run, the column {old.name!r} of {table} is now called {new.name!r}."
                    warnings.warn(message, InputWarning, stacklevel=4)
            check_icu_release(stored, table)
        return layout


def _check_columns_stay(stored: Snapshot, run: Snapshot, table: str) -> None:
    for old, new in zip(stored.layout.measures, run.layout.measures, strict=False):
        if old.name != new.name:
            raise MergeError(
                f"{table} has the measure {new.name!r} as its column {old.name!r}, which a catalogue table "
                f"cannot rename. Go on giving it as {argument('columns')}."
            )
    # A whole number that does not fit its column is an error, but a fraction would be rounded to another key.
    for name, key in zip(stored.layout.keys, stored.layout.grain, strict=False):
        had, has = (each.rows.schema[key].dataType.simpleString() for each in (stored, run))
        if _FRACTIONS.findall(had) != _FRACTIONS.findall(has):
            raise refusal_of_run(table)(f"the key {name!r} as {had}", has)


def _choice(measure: Measure, stored: StoredMeasure | None) -> SketchChoice:
    kind = measure.sketch or (stored.sketch if stored else "hll")
    if stored and stored.sketch == kind and measure.error is None and measure.k is None:
        return stored.choice
    return SketchChoice.of(kind, measure.error, measure.k)
