"""Reads files as people really save them, and tables, into DataFrames."""

from spark_sketches.inputs.batch import read_input
from spark_sketches.inputs.failures import InputWarning, explain_failure
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.stream import read_stream
from spark_sketches.inputs.times.event_time import event_time

__all__ = ["InputWarning", "ReadOptions", "event_time", "explain_failure", "read_input", "read_stream"]
