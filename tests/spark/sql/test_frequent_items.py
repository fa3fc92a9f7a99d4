from collections import Counter

import numpy as np
import pytest

from spark_sketches import from_bytes
from spark_sketches import functions as S
from tests.spark.support import FAST, MEMORY_LIMIT, settings


@pytest.mark.parametrize(
    ("k", "partitions", "fast"), [(2, 1, True), (3, 5, False), (10, 7, True), (50, 16, True)]
)
def test_the_guarantee_holds_for_any_stream_partitioning_and_merge_tree(spark, k, partitions, fast):
    random = np.random.default_rng(k)
    streams = [random.zipf(random.uniform(1.05, 3), random.integers(1, 900)) % 300 - 5 for _ in range(40)]
    streams += [np.sort(stream) for stream in streams[:10]] + [
        np.arange(500) % (k + extra) for extra in (-1, 0, 1)
    ]
    rows = [
        (index, value, int(random.integers(6)))
        for index, stream in enumerate(streams)
        for value in stream.tolist()
    ]
    events = spark.createDataFrame(
        spark.sparkContext.parallelize(rows, partitions), "stream int, v long, part int"
    )
    with settings(spark, {FAST: fast, MEMORY_LIMIT: 9000}):
        direct = (
            events.groupBy("stream")
            .agg(S.frequent_items("v", k), S.misra_gries_agg(events.v.cast("string"), k))
            .collect()
        )
        leaves = events.groupBy("stream", "part").agg(S.misra_gries_agg("v", k).alias("s"))
        branches = leaves.groupBy("stream", leaves.part % 2).agg(S.sketch_merge_agg("s").alias("s"))
        trees = dict(branches.groupBy("stream").agg(S.sketch_merge_agg("s")).collect())
    assert len(direct) == len(streams)
    for index, items, of_strings in direct:
        truth, length = Counter(streams[index].tolist()), len(streams[index])
        assert from_bytes(trees[index]).estimate() == length
        for found in (items, from_bytes(of_strings).top_items(), from_bytes(trees[index]).top_items()):
            assert len(found) < k
            assert [item.lower for item in found] == sorted((item.lower for item in found), reverse=True)
            assert all(
                lower <= truth[int(item)] <= upper <= lower + length / k for item, lower, upper in found
            )
            assert {int(item.item) for item in found} >= {
                value for value, count in truth.items() if count > length / k
            }
