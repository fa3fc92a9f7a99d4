"""Timing on a noisy machine: contenders run in turn, and only times from the same round are compared."""

import os
import time
from collections.abc import Callable
from statistics import median

from pyspark.sql import SparkSession

ROUNDS = int(os.environ.get("BENCH_ROUNDS", "4"))
Times = dict[str, list[float]]
_WARM_UP_SECONDS = 1.0


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turn(contenders: dict[str, Callable[[], object]], rounds: int = ROUNDS, *, warm: bool = True) -> Times:
    for work in contenders.values():
        spent = 0.0
        while warm and spent < _WARM_UP_SECONDS:
            spent += seconds(work)
    times: Times = {name: [] for name in contenders}
    for round_number in range(rounds):
        # Every other round runs backwards, so that nobody always inherits the same rival's garbage.
        for name in list(contenders)[:: -1 if round_number % 2 else 1]:
            times[name].append(seconds(contenders[name]))
    return times


def ratio(times: Times, numerator: str, denominator: str) -> float:
    return median(a / b for a, b in zip(times[numerator], times[denominator], strict=True))


def sql_run(spark: SparkSession, query: str) -> Callable[[], object]:
    """Runs the query whole, and throws its rows away."""
    return lambda: spark.sql(query).write.format("noop").mode("overwrite").save()
