"""Whole jobs over DataFrames and stored sketch tables. Each registers the SQL functions that it needs."""

from spark_sketches import _moved
from spark_sketches.inputs import InputWarning, ReadOptions, read_input, read_stream
from spark_sketches.tables.buckets import TimeBucket
from spark_sketches.workflows.building import Change, build
from spark_sketches.workflows.comparing import Trial, compare
from spark_sketches.workflows.counting import count, top
from spark_sketches.workflows.queries import overlap, rollup
from spark_sketches.workflows.streaming import MicroBatch, stream

__all__ = [
    "Change",
    "InputWarning",
    "MicroBatch",
    "ReadOptions",
    "TimeBucket",
    "Trial",
    "build",
    "compare",
    "count",
    "overlap",
    "read_input",
    "read_stream",
    "rollup",
    "stream",
    "top",
]

_moved.publish(__name__, Change, InputWarning, MicroBatch, ReadOptions, TimeBucket, Trial)
