"""Bounds and intersections of full sketches, against the point estimate and against Spark's theta."""

from collections.abc import Callable
from statistics import median

from pyspark.sql import SparkSession

from benchmarks.speed.pairing import in_turn, ratio, sql_run
from benchmarks.speed.report import publish

_DAYS = 200
_DENSE_SKETCHES = 110_000
_PAIRS = _DAYS * 50

# Each day has 50,000 users, and shares 99% of them with the next.
_DAILY = f"""
    SELECT id DIV 50000 AS day, hll_agg(x) AS hll, kmin_agg(x) AS kmin, theta_sketch_agg(x) AS theta
    FROM (SELECT id, id DIV 50000 * 500 + id % 50000 AS x FROM range({_DAYS * 50_000})) GROUP BY 1"""
# Both come from a broadcast, so that no time goes to a scan and hides a difference.
_EACH = f"range(0, {_DENSE_SKETCHES}, 1, 2) JOIN days ON day = id % {_DAYS}"
_EACH_PAIR = f"range(0, {_PAIRS}, 1, 2) JOIN days a ON a.day = id % {_DAYS} JOIN days b ON b.day = id DIV 50"


def answers(spark: SparkSession) -> None:
    days = spark.sql(_DAILY).localCheckpoint()
    days.hint("broadcast").createOrReplaceTempView("days")

    def query(call: str, source: str) -> Callable[[], object]:
        return sql_run(spark, f"SELECT {call} FROM {source}")

    times = in_turn(
        {
            "estimate": query("sketch_estimate(hll)", _EACH),
            "bounds": query("sketch_bounds(hll)", _EACH),
            "kmin": query("sketch_intersection(a.kmin, b.kmin)", _EACH_PAIR),
            "theta": query("theta_sketch_estimate(theta_intersection(a.theta, b.theta))", _EACH_PAIR),
            "hll": query("sketch_intersection(a.hll, b.hll)", _EACH_PAIR),
        }
    )
    rows = [
        (f"`sketch_bounds` of {_DENSE_SKETCHES:,} full HyperLogLogs", "bounds"),
        (f"`sketch_intersection` of {_PAIRS:,} pairs of k-min sketches", "kmin"),
        (f"`sketch_intersection` of {_PAIRS:,} pairs of HyperLogLogs", "hll"),
    ]
    comparisons = {
        "bounds": f"{ratio(times, 'bounds', 'estimate'):.2f} times the time of `sketch_estimate`",
        "kmin": f"{ratio(times, 'theta', 'kmin'):.2f} times as fast as `theta_intersection`",
        "hll": f"{median(times['hll']) / _PAIRS * 1e6:.0f} microseconds a pair",
    }
    cells = ([work, f"{median(times[name]):.2f}", comparisons[name]] for work, name in rows)
    publish("answers", ["Work", "Seconds", "Which is"], cells)
