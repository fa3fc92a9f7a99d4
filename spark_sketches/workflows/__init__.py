"""Whole jobs over DataFrames and stored sketch tables. Each registers the SQL functions that it needs."""

from spark_sketches.inputs import InputWarning, ReadOptions, read_input, read_stream
from spark_sketches.workflows.buckets import TimeBucket
from spark_sketches.workflows.counting import count, top

__all__ = [
    "InputWarning",
    "ReadOptions",
    "TimeBucket",
    "count",
    "read_input",
    "read_stream",
    "top",
]
