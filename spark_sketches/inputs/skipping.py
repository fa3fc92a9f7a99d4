"""Leaves out malformed rows, and counts them."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_sketches.inputs.parts import Part
from spark_sketches.inputs.text.records import PLACE
from spark_sketches.spark_support.failures import InputWarning, printable

SKIPPED_METRIC = "malformed"


def skip_in_batch(parts: Sequence[Part]) -> list[Part]:
    found = [p.frame.where(p.is_malformed).select("file", "line") for p in parts if p.is_malformed]
    if found:
        malformed = reduce(lambda left, right: left.union(right), found)
        warn_of_skipped(*malformed.select(*_tally("true")).collect()[0])
    return [
        replace(p, frame=p.frame.where(f"NOT ({p.is_malformed})")) if p.is_malformed else p for p in parts
    ]


def skip_in_stream(part: Part, is_malformed: str) -> Part:
    """The tally is among the observed metrics in the query's progress."""
    observed = part.frame.observe(SKIPPED_METRIC, *_tally(is_malformed))
    return replace(part, frame=observed.where(f"NOT ({is_malformed})"))


def _tally(is_malformed: str) -> tuple[Column, Column]:
    first = f"min_by({PLACE}, IF({is_malformed}, struct(file, line), NULL))"
    return F.expr(f"count_if({is_malformed}) AS rows"), F.expr(f"{first} AS first")


def warn_of_skipped(rows: int, first: str | None) -> None:
    if rows:
        message = f"Skipped {rows:,} malformed row(s); the first is in {first}."
        warnings.warn(printable(message), InputWarning, stacklevel=4)
