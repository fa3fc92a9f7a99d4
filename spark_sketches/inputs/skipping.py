"""Leaves out malformed rows, and counts them."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_sketches.inputs.failures import InputWarning
from spark_sketches.inputs.groups import FileGroup
from spark_sketches.inputs.text.records import PLACE
from spark_sketches.spark_support.failures import printable, with_plain_path

SKIPPED_METRIC = "malformed"


def skip_in_batch(groups: Sequence[FileGroup]) -> list[FileGroup]:
    found = [
        each.frame.where(each.is_malformed).select("file", "line") for each in groups if each.is_malformed
    ]
    if found:
        malformed = reduce(lambda left, right: left.union(right), found)
        warn_of_skipped(*malformed.select(*_tally("true")).collect()[0])
    return [_without_malformed(each) if each.is_malformed else each for each in groups]


def skip_in_stream(group: FileGroup) -> FileGroup:
    """Drops malformed rows, and reports their count as an observed metric in the query's progress."""
    observed = group.frame.observe(SKIPPED_METRIC, *_tally(str(group.is_malformed)))
    return _without_malformed(replace(group, frame=observed))


def _without_malformed(group: FileGroup) -> FileGroup:
    return replace(group, frame=group.frame.where(f"NOT ({group.is_malformed})"))


def _tally(is_malformed: str) -> tuple[Column, Column]:
    first = f"min_by({PLACE}, IF({is_malformed}, struct(file, line), NULL))"
    return F.expr(f"count_if({is_malformed}) AS rows"), F.expr(f"{first} AS first")


def warn_of_skipped(rows: int, first: str | None) -> None:
    if first:
        message = f"Skipped {rows:,} malformed row(s); the first is in {with_plain_path(first)}."
        warnings.warn(printable(message), InputWarning, stacklevel=4)
