"""Counting distinct values, against Spark's own sketches of the same size."""

from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import NamedTuple

from pyspark.sql import DataFrame, SparkSession

from benchmarks.speed import data
from benchmarks.speed.pairing import ROUNDS, in_turn, print_table, ratio, seconds, verdict

_CONTENDERS = {
    "hll_count_distinct": "hll_count_distinct({})",
    "hll_sketch_agg": "hll_sketch_estimate(hll_sketch_agg({}))",
    "kmin_count_distinct": "kmin_count_distinct({})",
    "theta_sketch_agg": "theta_sketch_estimate(theta_sketch_agg({}))",
    "cvm_count_distinct": "cvm_count_distinct({})",
    "morris_count": "morris_count({})",
    "floor": "max(xxhash64({}))",
}
# Shown for scale, and timed once: they take many times longer than the rest.
_BYSTANDERS = {"approx_count_distinct": "approx_count_distinct({})", "count(DISTINCT)": "count(DISTINCT {})"}
_PEERS = {"hll_count_distinct": "hll_sketch_agg", "kmin_count_distinct": "theta_sketch_agg"}


class Case(NamedTuple):
    name: str
    column: str
    key: str | None
    speedup: float | None
    table: str = "events"
    beside: str = ""
    few_groups: bool = True


CASES = (
    Case("none-bigint", "x", None, 1.8),
    Case("none-string", "s", None, 1.8),
    Case("100-int-bigint", "x", "g100", 2),
    Case("100-int-string", "s", "g100", 2),
    Case("100-string-bigint", "x", "s100", 2),
    Case("100-string-string", "s", "s100", 2),
    Case("100-beside-count-sum", "x", "g100", 1.5, beside=", count(*), sum(amount)"),
    Case("10k-bigint", "x", "g10k", 2.5, few_groups=False),
    Case("10k-string", "s", "g10k", 2.5, few_groups=False),
    Case("1m-bigint", "x", "g1m", 1.2, few_groups=False),
    Case("1m-string", "s", "g1m", 1.2, few_groups=False),
    Case("few-values", "amount", "g100", None),
    Case("tpch-parts", "l_partkey", None, 1.8, "lineitem"),
    Case("tpch-orders-by-mode", "l_orderkey", "l_shipmode", 2, "lineitem"),
    Case("tpch-comments-by-flags", "l_comment", "l_returnflag, l_linestatus", 2, "lineitem"),
    Case("tpch-parts-by-supplier", "l_partkey", "l_suppkey", 2.5, "lineitem", few_groups=False),
)


def run(spark: SparkSession, case: Case) -> None:
    data.load(spark, case.table)
    has_theta = spark.catalog.functionExists("theta_sketch_agg")
    skipped = set() if case.few_groups else {"cvm_count_distinct", "morris_count"}
    names = [name for name in _CONTENDERS if name not in skipped and (has_theta or "theta" not in name)]

    def query(call: str) -> DataFrame:
        keys, grouping = (f"{case.key}, ", f"GROUP BY {case.key}") if case.key else ("", "")
        return spark.sql(
            f"SELECT {keys}{call.format(case.column)} AS n{case.beside} FROM {case.table} {grouping}"
        )

    def execute(call: str) -> None:
        query(call).write.format("noop").mode("overwrite").save()

    answers: dict[str, DataFrame] = {}

    def keep_answers(name: str, call: str) -> None:
        answers[name] = query(call).localCheckpoint()

    # These runs warm the contenders up, and are the bystanders' only ones.
    calls = {name: _CONTENDERS[name] for name in names}
    first = {
        name: [seconds(partial(keep_answers, name, call))] for name, call in (calls | _BYSTANDERS).items()
    }
    if "morris_count" in calls:
        keep_answers("count", "count({})")
    rounds = ROUNDS if case.few_groups else max(1, ROUNDS // 4)
    times = first | in_turn(
        {name: partial(execute, call) for name, call in calls.items()}, rounds, warm=case.few_groups
    )

    def error(name: str) -> str:
        if name in ("floor", "count(DISTINCT)"):
            return ""
        truth = answers["count" if name == "morris_count" else "count(DISTINCT)"].withColumnRenamed(
            "n", "truth"
        )
        pairs = answers[name].join(truth, case.key.split(", ") if case.key else None)
        return f"{pairs.selectExpr('sqrt(avg(pow(n / truth - 1, 2)))').first()[0]:.2%}"

    def comparisons(name: str) -> Iterator[str]:
        if _PEERS.get(name) in times:
            yield f"{verdict(ratio(times, _PEERS[name], name), at_least=case.speedup)} times faster than its peer"
            yield f"{verdict(ratio(times, name, 'floor'), at_most=None if case.key else 1.25)} of the floor"
        elif name in ("cvm_count_distinct", "morris_count"):
            yield f"{verdict(ratio(times, name, 'hll_count_distinct'), at_most=case.speedup and 1.3)} of our HLL"

    rows = ([name, f"{median(times[name]):.2f}", error(name), "; ".join(comparisons(name))] for name in times)
    print_table(case.name, ["contender", "seconds", "RMS error", "paired ratios"], rows)
