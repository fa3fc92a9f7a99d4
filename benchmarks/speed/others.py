"""Merging, frequent items, questions to stored sketches, and the Python core and engine."""

from collections.abc import Callable
from functools import partial
from statistics import median

import datasketches
import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

import spark_sketches
from benchmarks.speed import data
from benchmarks.speed.pairing import in_turn, print_table, ratio, seconds, verdict
from spark_sketches.spark.engine.feeding import large_batches

_HEADER = ["work", "ours, seconds", "peer, seconds", "times faster"]


def _duel(
    name: str, ours: Callable[[], object], peer: Callable[[], object], target: float | None
) -> list[str]:
    times = in_turn({"ours": ours, "peer": peer})
    medians = (f"{median(times[side]):.3f}" for side in ("ours", "peer"))
    return [name, *medians, verdict(ratio(times, "peer", "ours"), at_least=target)]


def _sql(spark: SparkSession, query: str) -> Callable[[], object]:
    return lambda: spark.sql(query).write.format("noop").mode("overwrite").save()


def merging(spark: SparkSession) -> None:
    data.load(spark, "stored")
    ours, peer = (
        _sql(spark, f"SELECT {call} FROM stored")
        for call in ("sketch_merge_agg(ours)", "hll_union_agg(theirs)")
    )
    print_table("merge", _HEADER, [_duel("100,000 dense sketches, against hll_union_agg", ours, peer, 1.2)])


def frequent(spark: SparkSession) -> None:
    data.load(spark, "events")
    rows = []
    for column, grouping in (("skewed", ""), ("skewed_s", ""), ("skewed", "GROUP BY g100")):
        calls = (f"frequent_items({column}, 1000)", f"approx_top_k({column}, 10, 1000)")
        ours, peer = (_sql(spark, f"SELECT {call} FROM events {grouping}") for call in calls)
        rows.append(_duel(f"{column} {grouping}, against approx_top_k", ours, peer, 1.5))
    print_table("frequent", _HEADER, rows)


def weighted(spark: SparkSession) -> None:
    data.load(spark, "events")
    rows = []
    for column in ("skewed", "skewed_s"):
        ours = _sql(spark, f"SELECT top_items({column}, 10, weight => amount) FROM events")
        peers = {
            "an exact sum": f"SELECT {column}, sum(amount) FROM events GROUP BY 1 ORDER BY 2 DESC LIMIT 10",
            "no weights": f"SELECT top_items({column}, 10) FROM events",
        }
        rows += [
            _duel(f"{column}, against {name}", ours, _sql(spark, peer), None) for name, peer in peers.items()
        ]
    print_table("weights", _HEADER, rows)


def questions(spark: SparkSession) -> None:
    data.load(spark, "small")
    calls = [f"sketch_intersection({kind}_a, {kind}_b)" for kind in ("hll", "kmin", "cvm")]
    calls += ["sketch_difference(cvm_a, cvm_b)", "sketch_jaccard(cvm_a, cvm_b)", "sketch_bounds(hll_a)"]
    calls += ["sketch_sample(cvm_a)", "sketch_describe(kmin_a)", "sketch_top_items(counters)"]
    rows = ([call, verdict(seconds(_sql(spark, f"SELECT {call} FROM small")), at_most=30)] for call in calls)
    print_table("questions", ["on a million sketches of ten values", "seconds, one run"], rows)


def python_engine(spark: SparkSession) -> None:
    data.load(spark, "events")
    events, template = spark.table("events"), spark_sketches.HyperLogLog()

    def grouped() -> None:
        spark_sketches.summarize_by(events, "g100", "x", template).write.format("noop").mode(
            "overwrite"
        ).save()

    rows = [
        _duel(
            f"summarize {column}, against hll_sketch_agg",
            partial(spark_sketches.summarize, events, column, template),
            _sql(spark, f"SELECT hll_sketch_agg({column}) FROM events"),
            0.5,
        )
        for column in ("x", "s")
    ]

    def idle() -> None:
        """The least that any function fed through Arrow can take, with batches as large as summarize has them."""
        column = events.select("x")
        with large_batches(column):
            column.mapInArrow(lambda batches: (batch for batch in batches if False), "x long").collect()

    rows.append(
        _duel(
            "mapInArrow that does nothing, x", idle, _sql(spark, "SELECT hll_sketch_agg(x) FROM events"), None
        )
    )
    peer = _sql(spark, "SELECT g100, hll_sketch_agg(x) FROM events GROUP BY g100")
    print_table("python-engine", _HEADER, [*rows, _duel("summarize_by, 100 groups", grouped, peer, None)])


def python_core(spark: SparkSession) -> None:
    integers = np.random.default_rng(1).integers(0, 10**12, 5_000_000)
    strings = pa.array([f"user-{number}" for number in integers.tolist()])

    def one_by_one(create: Callable[[], object], values: list[object]) -> None:
        update = create().update
        for value in values:
            update(value)

    pairs = (
        (spark_sketches.HyperLogLog, partial(datasketches.hll_sketch, 12)),
        (spark_sketches.KMin, partial(datasketches.update_theta_sketch, 12)),
    )
    # The peer takes only Python objects. Making them is left out of its time.
    inputs = (("integers", integers, integers.tolist(), 5), ("strings", strings, strings.to_pylist(), 1.5))
    rows = (
        _duel(
            f"{ours.__name__}, 5M {name}",
            lambda ours=ours, column=column: ours().update(column),
            partial(one_by_one, peer, objects),
            target,
        )
        for ours, peer in pairs
        for name, column, objects, target in inputs
    )
    print_table("python-core", _HEADER, rows)


def scaling(spark: SparkSession) -> None:
    def run(rows: int) -> int:
        result = spark.sql(
            f"SELECT id % 100, hll_agg(id), kmin_agg(id) FROM range(0, {rows}, 1, 2) GROUP BY 1"
        )
        result.collect()
        return _peak_memory(result._jdf.queryExecution().executedPlan())

    times = in_turn({"small": partial(run, data.ROWS), "large": partial(run, 10 * data.ROWS)})
    rows = [
        ["time", verdict(ratio(times, "large", "small"), at_most=11)],
        ["operator's peak memory", verdict(run(10 * data.ROWS) / run(data.ROWS), at_most=1)],
    ]
    print_table("scaling", ["200M rows over 20M, 100 groups", "ratio"], rows)


def _peak_memory(plan: object) -> int:
    while plan.nodeName() != "PartialSketchAggregate":
        if plan.nodeName() == "AdaptiveSparkPlan":
            plan = plan.executedPlan()
        else:
            plan = plan.plan() if plan.nodeName().endswith("QueryStage") else plan.children().head()
    return plan.metrics().apply("peakMemory").value()
