"""Spark's own sketch functions, with `spark.sketches.accelerateBuiltins` on against off."""

from functools import partial
from statistics import median

from pyspark.sql import SparkSession

from benchmarks.speed import data
from benchmarks.speed.distinct import Case
from benchmarks.speed.pairing import ROUNDS, in_turn, ratio
from benchmarks.speed.report import publish

_SETTING = "spark.sketches.accelerateBuiltins"
_CALLS = {
    "approx_count_distinct": "approx_count_distinct({})",
    "hll_sketch_agg": "hll_sketch_estimate(hll_sketch_agg({}))",
    "theta_sketch_agg": "theta_sketch_estimate(theta_sketch_agg({}))",
}
_CASES = (
    Case("BIGINT", "x"),
    Case("10M strings", "s"),
    Case("20,000 strings", "s20k"),
    Case("BIGINT by 10,000 keys", "x", "g10k", many_groups=True),
)


def _cell(spark: SparkSession, case: Case, call: str) -> str:
    def run(is_on: bool) -> None:
        spark.conf.set(_SETTING, is_on)
        spark.sql(case.query(call)).collect()

    rounds = max(1, ROUNDS // 4) if case.many_groups else ROUNDS
    times = in_turn({"off": partial(run, False), "on": partial(run, True)}, rounds)
    return f"{ratio(times, 'off', 'on'):.1f} ({median(times['off']):.2f} s to {median(times['on']):.2f} s)"


def run(spark: SparkSession) -> None:
    data.load(spark, "events")
    try:
        rows = [[case.work, *(_cell(spark, case, call) for call in _CALLS.values())] for case in _CASES]
    finally:
        spark.conf.unset(_SETTING)
    publish("builtins", ["Times as fast", *(f"`{name}`" for name in _CALLS)], rows)
