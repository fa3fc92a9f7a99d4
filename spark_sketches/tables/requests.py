"""Turns a run's arguments into the rows to sketch, and the layout of their sketches."""

import warnings

from pyspark.sql import Column, DataFrame

from spark_sketches.inputs import InputWarning
from spark_sketches.tables.alignment import check_icu_release, find_measure, with_name_given, with_run
from spark_sketches.tables.buckets import TimeBucket
from spark_sketches.tables.kinds import SketchChoice
from spark_sketches.tables.layout import Layout, StoredMeasure, value_class
from spark_sketches.tables.measures import Measure
from spark_sketches.tables.selection import Columns, check_distinct, counted, keyed, weights
from spark_sketches.tables.sketching import sketched, value_name, weight_name
from spark_sketches.tables.snapshots import Snapshot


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

    def layout_for(self, stored: Snapshot | None, table: str) -> Layout:
        """The layout, once it is known to fit the table. No row of the input is read."""
        layout = self.layout(stored.layout if stored else None)
        check_distinct(layout.stored_names)
        if stored:
            revised, _ = with_run(stored, Snapshot(layout, sketched(self.rows, layout)), table)
            for old, new in zip(stored.layout.measures, revised.layout.measures, strict=False):
                if old.name != new.name:
                    message = f"With this run, the column {old.name!r} of {table} is now called {new.name!r}."
                    warnings.warn(message, InputWarning, stacklevel=4)
            check_icu_release(stored, table)
        return layout


def _choice(measure: Measure, stored: StoredMeasure | None) -> SketchChoice:
    kind = measure.sketch or (stored.sketch if stored else "hll")
    if stored and stored.sketch == kind and measure.error is None and measure.k is None:
        return stored.choice
    return SketchChoice.of(kind, measure.error, measure.k)
