"""Turns one sketch a group into rows of answers."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sketches import functions as S
from spark_sketches.errors import ParameterError, argument
from spark_sketches.sketches.base.protocol import Bounds
from spark_sketches.tables.selection import check_distinct


def with_bounds(groups: DataFrame, keys: Sequence[str], confidence: float, *keep: str) -> DataFrame:
    """The bounds of each group's `sketch`, none above its `_rows`. With no sketch, the group is empty."""
    # Sorted first, because a sort reads its input twice, and the bounds may be worked out in Python.
    bounded = _in_key_order(groups, keys).withColumn("bounds", S.sketch_bounds("sketch", confidence))
    figures = (f"least(coalesce(bounds.{name}, 0), _rows) AS {name}" for name in Bounds._fields)
    return bounded.selectExpr(*keys, *figures, *keep)


def item_rows(groups: DataFrame, keys: Sequence[str], limit: int | None) -> DataFrame:
    """One row for each of a group's `items`, which are in order already."""
    items = F.col("items") if limit is None else F.slice("items", 1, min(limit, (1 << 31) - 2))
    return _in_key_order(groups, keys).select(*keys, F.inline(items))


def check_limit(limit: int | None) -> None:
    if limit is not None and limit < 1:
        raise ParameterError(f"{argument('limit')} must be at least 1, not {limit}.")


def named(result: DataFrame, key_names: Sequence[str]) -> DataFrame:
    """Gives the leading columns, which are the keys, their real names back."""
    names = [*key_names, *result.columns[len(key_names) :]]
    check_distinct(names)
    return result.toDF(*names)


def _in_key_order(frame: DataFrame, keys: Sequence[str]) -> DataFrame:
    return frame.orderBy(*(F.col(key).asc_nulls_last() for key in keys)) if keys else frame
