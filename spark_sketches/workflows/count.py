"""Counts the distinct values of raw rows."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sketches.errors import argument, check_choice
from spark_sketches.tables.buckets import TimeBucket
from spark_sketches.tables.kinds import COUNTING_KINDS, SketchChoice
from spark_sketches.tables.selection import Columns, select
from spark_sketches.tables.sketching import aggregated
from spark_sketches.workflows.answers import named, with_bounds
from spark_sketches.workflows.engine import keeps_engine, require_kernel


@keeps_engine
def count(
    data: DataFrame,
    columns: Columns,
    *,
    by: Columns = (),
    bucket: TimeBucket | None = None,
    sketch: str = "hll",
    error: float | None = None,
    exact: bool = False,
    confidence: float = 0.95,
) -> DataFrame:
    """The keys, `estimate`, `lower` and `upper` of each group's distinct values, in key order.

    Parameters
    ----------
    columns
        A name or a Column, or several to count their tuples. A NULL, or a tuple with one, is skipped.
    by, bucket
        The keys. Rows with a NULL key or date are a group of their own.
    sketch : {"hll", "kmin", "cvm", "morris"}
        Morris counts every value, and not only the distinct ones.
    error
        Sizes the sketch so that 95% of estimates are within this relative error.
    exact
        Adds the true count, as `exact`.
    """
    check_choice("sketch", sketch, COUNTING_KINDS)
    choice, selection = SketchChoice.of(sketch, error), select(data, columns, by, bucket)
    if exact:
        require_kernel(data.sparkSession, argument("exact", True))
    truth = {"exact": F.count_distinct("value") if choice.is_set else F.count("value")} if exact else {}
    totals = [total.alias(name) for name, total in {"_rows": F.count("value"), **truth}.items()]
    groups = aggregated(selection.rows, selection.keys, [choice.aggregate("value").alias("sketch")], totals)
    return named(with_bounds(groups, selection.keys, confidence, *truth), selection.key_names)
