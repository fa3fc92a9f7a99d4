"""Counts what each pair of groups shares, from stored sketches."""

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches import functions as S
from spark_sketches.errors import ParameterError, argument
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.spark_support.results import materialized
from spark_sketches.tables.selection import Columns, safe_keys
from spark_sketches.tables.snapshots import Location
from spark_sketches.tables.spans import Moment, Span
from spark_sketches.tables.views import View
from spark_sketches.workflows.answers import named

MAX_OVERLAP_GROUPS = 1000


def overlap(
    spark: SparkSession,
    table: Location,
    *,
    by: Columns,
    where: str | Column | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    confidence: float = 0.95,
) -> DataFrame:
    """One row for each pair of groups. `by`, `where`, `start` and `end` are as for `rollup`.

    The columns are each key with `_a` and with `_b`; `estimate`, `lower` and `upper` of the values in both;
    `jaccard`; and the groups' own counts, `size_a` and `size_b`.
    """
    CONFIDENCE.check(confidence)
    span = Span.of(start, end)

    def answers() -> DataFrame:
        view = View(spark, table, where)
        if not view.layout.choice.is_set:
            raise ParameterError(
                f"{table} holds {view.layout.sketch}; overlap needs {argument('sketch')} kmin, cvm or hll."
            )
        keys = view.keys(by)
        if not keys:
            raise ParameterError(f"overlap needs {argument('by')}, the key whose groups to compare.")
        pairs = _pairs(view.merged(keys, view.within(span, keys)), safe_keys(len(keys)))
        return named(_shared(pairs, confidence), [f"{name}_{side}" for side in "ab" for name in keys])

    return materialized(answers)


def _pairs(groups: DataFrame, keys: list[str]) -> DataFrame:
    if (found := groups.count()) > MAX_OVERLAP_GROUPS:
        raise ParameterError(
            f"{argument('by')} gives {found:,} groups, and the limit for comparing every pair "
            f"is {MAX_OVERLAP_GROUPS:,}. Narrow them with {argument('where')}."
        )
    sides = groups.select(F.struct(*keys), "sketch", "_rows", F.least(S.sketch_estimate("sketch"), "_rows"))
    left, right = (
        sides.toDF(*(f"{name}_{side}" for name in ("key", "sketch", "rows", "size"))) for side in "ab"
    )
    # The pairs are sorted as bare keys, so that no pair of sketches is shuffled.
    pairs = (
        left.select("key_a").join(right.select("key_b"), F.expr("key_a < key_b")).orderBy("key_a", "key_b")
    )
    return pairs.localCheckpoint().join(F.broadcast(left), "key_a").join(F.broadcast(right), "key_b")


def _shared(pairs: DataFrame, confidence: float) -> DataFrame:
    """What is shared fits in both sizes as they are shown, and the Jaccard index follows from those figures."""
    shared = "least(bounds.estimate, size_a, size_b)"
    union = f"(size_a + size_b - {shared})"
    return pairs.withColumn("bounds", S.sketch_intersection("sketch_a", "sketch_b", confidence)).selectExpr(
        "key_a.*",
        "key_b.*",
        f"{shared} AS estimate",
        f"least(bounds.lower, {shared}) AS lower",
        "least(bounds.upper, rows_a, rows_b) AS upper",
        f"IF({union} = 0, 1D, {shared} / {union}) AS jaccard",
        "size_a",
        "size_b",
    )
