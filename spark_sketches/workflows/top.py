"""Lists the frequent items of raw rows."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sketches import functions as S
from spark_sketches.errors import argument
from spark_sketches.sketches.misra_gries import K
from spark_sketches.spark.registration import register
from spark_sketches.tables.buckets import TimeBucket
from spark_sketches.tables.selection import Columns, Selection, select
from spark_sketches.workflows.answers import check_limit, item_rows, named
from spark_sketches.workflows.engine import keeps_engine, require_kernel


@keeps_engine
def top(
    data: DataFrame,
    columns: Columns,
    *,
    by: Columns = (),
    bucket: TimeBucket | None = None,
    k: int = K.default,
    verify: bool = False,
    limit: int | None = None,
) -> DataFrame:
    """The keys, `item`, `lower` and `upper` of each group's frequent items, most frequent first.

    Parameters
    ----------
    k
        Of m values that are not NULL, every item that occurs over m / k times is listed, and others may be.
    verify
        Reads the data again, and gives exactly the items above m / k, as `item` and `count`.
    limit
        The most items to list for each group.
    """
    check_limit(limit)
    selection = select(data, columns, by, bucket)
    if verify:
        require_kernel(data.sparkSession, argument("verify", True))
    register(data.sparkSession)
    groups = selection.rows.groupBy(*selection.keys).agg(
        S.frequent_items("value", k).alias("items"), F.count("value").alias("length")
    )
    if verify:
        groups = _verified(selection, groups, k)
    return named(item_rows(groups, selection.keys, limit), selection.key_names)


def _verified(selection: Selection, groups: DataFrame, k: int) -> DataFrame:
    keys = selection.keys
    candidates = (
        groups.selectExpr(*keys, f"length DIV {k} AS threshold", "inline(items)")
        .where("upper > threshold")
        .selectExpr(*(f"{key} AS of_{key}" for key in keys), "item", "threshold")
    )
    same = " AND ".join(["value = item", *(f"{key} <=> of_{key}" for key in keys)])
    # With no keys there are under k candidates, so the second pass need not shuffle the rows.
    matches = selection.rows.join(candidates if keys else F.broadcast(candidates), F.expr(same))
    counts = matches.groupBy(*keys, "item", "threshold").count().where("count > threshold")
    ranked = "array_sort(collect_list(struct(-count AS rank, item)))"
    items = f"transform({ranked}, each -> struct(each.item AS item, -each.rank AS count)) AS items"
    return counts.groupBy(*keys).agg(F.expr(items))
