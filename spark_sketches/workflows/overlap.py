"""Counts what each pair of groups shares, from stored sketches."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches import functions as S
from spark_sketches.errors import ParameterError, argument
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.spark_support.names import Names
from spark_sketches.tables.selection import safe_keys
from spark_sketches.tables.snapshots import Location
from spark_sketches.tables.views import View
from spark_sketches.workflows.answers import named

MAX_OVERLAP_GROUPS = 1000


def overlap(
    spark: SparkSession, table: Location, *, by: Names, where: str | None = None, confidence: float = 0.95
) -> DataFrame:
    """One row for each pair of groups. `by` and `where` are as for `rollup`.

    The columns are each key with `_a` and with `_b`; `estimate`, `lower` and `upper` of the values in both;
    `jaccard`; and the groups' own counts, `size_a` and `size_b`.
    """
    CONFIDENCE.check(confidence)
    view = View(spark, table, where)
    if not view.layout.choice.is_set:
        raise ParameterError(
            f"{table} holds {view.layout.sketch}; overlap needs {argument('sketch')} kmin, cvm or hll."
        )
    names = view.resolve(by)
    if not names:
        raise ParameterError(f"overlap needs {argument('by')}, the key whose groups to compare.")
    keys, groups = safe_keys(len(names)), view.merged(names)
    if (found := groups.count()) > MAX_OVERLAP_GROUPS:
        raise ParameterError(
            f"{argument('by')} gives {found:,} groups, and the limit for comparing every pair "
            f"is {MAX_OVERLAP_GROUPS:,}. "
            f"Narrow them with {argument('where')}."
        )
    sides = groups.select(F.struct(*keys), "sketch", S.sketch_estimate("sketch"))
    left, right = (sides.toDF(f"key_{side}", f"sketch_{side}", f"size_{side}") for side in "ab")
    # The pairs are sorted as bare keys, so that no pair of sketches is shuffled.
    pairs = (
        left.select("key_a").join(right.select("key_b"), F.expr("key_a < key_b")).orderBy("key_a", "key_b")
    )
    pairs = pairs.localCheckpoint().join(F.broadcast(left), "key_a").join(F.broadcast(right), "key_b")
    shared = pairs.withColumn("bounds", S.sketch_intersection("sketch_a", "sketch_b", confidence))
    jaccard = S.sketch_jaccard("sketch_a", "sketch_b").alias("jaccard")
    answers = shared.select("key_a.*", "key_b.*", "bounds.*", jaccard, "size_a", "size_b")
    return named(answers, [f"{name}_{side}" for side in "ab" for name in names])
