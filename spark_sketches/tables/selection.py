"""Picks the counted value and the keys out of a user's columns, under names that are safe in SQL."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sketches.errors import ParameterError, argument
from spark_sketches.inputs.conditions import as_intended
from spark_sketches.spark_support.failures import root_cause
from spark_sketches.spark_support.names import Names, column, find_name, fold, listed, resolve_column
from spark_sketches.spark_support.nested import with_paths
from spark_sketches.tables.buckets import TimeBucket, instants, period_of_instant


@dataclass(frozen=True)
class Selection:
    """`rows` has `value`, the keys as `k0`, `k1`, ... (a time bucket first), and with a bucket `instant`."""

    rows: DataFrame
    columns: list[str]
    key_names: list[str]

    @property
    def keys(self) -> list[str]:
        return safe_keys(len(self.key_names))


def select(data: DataFrame, columns: Names, by: Names = (), bucket: TimeBucket | None = None) -> Selection:
    data = with_paths(data, [*listed(columns), *listed(by), *([bucket.column] if bucket else [])])
    counted = [resolve_column(data, name) for name in listed(columns)]
    if not counted:
        raise ParameterError("Name at least one column to count.")
    plain = list(dict.fromkeys(resolve_column(data, name) for name in listed(by)))
    members = [column(data, name).alias(name) for name in counted]
    value = column(data, counted[0])
    if len(members) > 1:
        # As in count(DISTINCT a, b), a tuple with a NULL in it is skipped.
        value = F.when(reduce(and_, (column(data, name).isNotNull() for name in counted)), F.struct(*members))
    key_names = [bucket.unit, *plain] if bucket else plain
    plain_keys = safe_keys(len(key_names))[1 if bucket else 0 :]
    picked = [column(data, name).alias(key) for name, key in zip(plain, plain_keys, strict=True)]
    if bucket is None:
        return Selection(data.select(value.alias("value"), *picked), counted, key_names)
    rows = data.select(value.alias("value"), *picked, instants(data, bucket).alias("instant"))
    period = period_of_instant("instant", bucket.unit, bucket.time_zone)
    return Selection(rows.selectExpr("*", f"{period} AS k0"), counted, key_names)


def safe_keys(count: int) -> list[str]:
    return [f"k{index}" for index in range(count)]


def check_distinct(names: Sequence[str]) -> None:
    folded = [fold(name) for name in names]
    for name in names:
        if folded.count(fold(name)) > 1:
            raise ParameterError(
                f"The result would have two columns named {name!r}. "
                f"Leave that key out of {argument('by')}, or rename it."
            )


def filtered(frame: DataFrame, where: str | None, owner: str = "The input", hidden: str = "") -> DataFrame:
    if where is None:
        return frame
    try:
        return frame.where(as_intended(frame, where))
    except AnalysisException as error:
        if unknown := re.search(r"UNRESOLVED_COLUMN.* with name `([^`]+)` cannot", str(error)):
            find_name([name for name in frame.columns if name != hidden], unknown[1], owner)
        raise ParameterError(f"{argument('where')} is not valid: {root_cause(error)}") from error
