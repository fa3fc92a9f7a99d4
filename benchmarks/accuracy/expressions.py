"""Set expressions: funnels of five steps, lopsided sets, and values that are in several sets."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy.subjects import Subject
from spark_sketches import SetSample

RUNS = 1000


class Case(NamedTuple):
    sets: list[range]
    combine: Callable[[list[Any]], Any]
    truth: int


def _nested(sets: list[Any]) -> Any:
    return functools.reduce(operator.and_, sets)


def _first_only(sets: list[Any]) -> Any:
    return functools.reduce(operator.sub, sets)


_NARROWING = [range(size) for size in (100_000, 40_000, 15_000, 5000, 1000)]
_WEEK = [range(day * 4000, day * 4000 + 20_000) for day in range(7)]

CASES = {
    "Five steps, each within the last, from 100,000": Case(_NARROWING, _nested, 1000),
    "Five steps, with users who skip the first": Case(
        [range(60_000), *(range(-size // 2, size) for size in (30_000, 12_000, 6000, 3000))],
        SetSample.in_all,
        3000,
    ),
    "Five steps of 30,000 that drift apart": Case(
        [range(step * 5000, step * 5000 + 30_000) for step in range(5)], SetSample.in_all, 10_000
    ),
    "Reached step four, and not step five": Case(_NARROWING, lambda sets: _nested(sets[:4]) - sets[4], 4000),
    "100 and 100,000": Case([range(-50, 50), range(100_000)], _nested, 50),
    "2,000 and 100,000": Case([range(-1000, 1000), range(100_000)], _nested, 1000),
    "10,000 within 100,000": Case([range(10_000), range(100_000)], _nested, 10_000),
    "2,000 less 100,000": Case([range(-1000, 1000), range(100_000)], _first_only, 1000),
    "100,000 less 2,000": Case([range(100_000), range(-1000, 1000)], _first_only, 99_000),
    "New on the last of 7 days": Case(_WEEK[::-1], _first_only, 4000),
    "On at least 3 of 7 days": Case(_WEEK, lambda sets: SetSample.in_at_least(sets, 3), 28_000),
}


def measure(subject: Subject, case: Case) -> Any:
    """By run: the bounds of the result."""
    columns, results = [np.arange(ids.start, ids.stop) for ids in case.sets], []
    for seed in range(RUNS):
        sketches = [subject.make(seed) for _ in columns]
        for sketch, column in zip(sketches, columns, strict=True):
            sketch.update(column)
        results.append(case.combine(sketches).bounds())
    return np.array(results)
