"""What a run counts, as its caller asks for it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

from pyspark.sql import Column

from spark_sketches.errors import ParameterError, argument
from spark_sketches.spark_support.names import fold
from spark_sketches.tables.kinds import FREQUENT, KINDS, SketchChoice
from spark_sketches.tables.selection import Columns, each_column

UNNAMED = "sketch"  # the name of the measure that `columns` makes, whose answers have no prefix


@dataclass(frozen=True, eq=False)
class Measure:
    """One thing to count. A sketch or size that is left out is the call's, or else the table's.

    Attributes
    ----------
    columns
        A name or a Column, or several to count their tuples.
    sketch, error, k
        As for `build`.
    weight
        For "misra-gries": a column of whole numbers, which says how many times each row counts.
    """

    columns: Columns
    sketch: str | None = None
    _: KW_ONLY
    error: float | None = None
    k: int | None = None
    weight: str | Column | None = None

    def __post_init__(self) -> None:
        # With no sketch the table decides, and Misra-Gries takes every option that any other does.
        SketchChoice.of(self.sketch or FREQUENT, self.error, self.k)
        if self.weight is not None and self.sketch not in (None, FREQUENT):
            raise ParameterError(f"{argument('weight')} is for {FREQUENT}, not {self.sketch}.")


def requested(shared: Measure, measures: Mapping[str, Measure] | None) -> dict[str, Measure]:
    """The measure of `shared.columns`, if there are any, and the named ones.

    Each takes those options of `shared` that it does not set and that fit its sketch.
    """
    named = dict(measures or {})
    for name, measure in named.items():
        if not isinstance(measure, Measure) or not isinstance(name, str) or not name.strip():
            raise ParameterError(
                f"{argument('measures')} takes a name for each Measure, not {name!r}: {measure!r}."
            )
    if each_column(shared.columns):
        if UNNAMED in map(fold, named):
            raise ParameterError(
                f"The measure of {argument('columns')} is called {UNNAMED!r}. Rename the other."
            )
        named = {UNNAMED: Measure(shared.columns), **named}
    if not named:
        raise ParameterError(
            f"Name at least one column to count, in {argument('columns')} or {argument('measures')}."
        )
    filled = {name: _with_options(measure, shared, len(named) == 1) for name, measure in named.items()}
    for option in ("k", "weight"):
        given = getattr(shared, option)
        if given is not None and not any(getattr(each, option) is given for each in filled.values()):
            raise ParameterError(f"{argument(option)} fits none of the measures. Give their sketches.")
    return filled


def _with_options(measure: Measure, shared: Measure, is_alone: bool) -> Measure:
    sketch = measure.sketch or shared.sketch
    takes_k = is_alone or (sketch is not None and KINDS[sketch].size.name == "k")
    if measure.error is None and measure.k is None:
        measure = replace(measure, error=shared.error, k=shared.k if takes_k else None)
    if measure.weight is None and (is_alone or sketch == FREQUENT):
        measure = replace(measure, weight=shared.weight)
    return replace(measure, sketch=FREQUENT if sketch is None and measure.weight is not None else sketch)
