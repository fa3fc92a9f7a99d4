"""The study cut into pieces, each of which is saved as it finishes."""

import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import counts, expressions, frequent, large, overlaps, ratios, rivals, sizing
from benchmarks.accuracy.keys import KINDS
from benchmarks.accuracy.subjects import MAIN, OTHERS

ROOT = Path(__file__).parents[2]
_SAVED = ROOT / "build" / "accuracy"
SET_SUBJECTS = MAIN[:4]
SAMPLE_SUBJECTS = MAIN[2:4]

Name = tuple[object, ...]

PIECES: dict[Name, Callable[[], Any]] = {
    **{
        ("counts", subject.name, kind, mode): partial(counts.measure, subject, kind, mode)
        for subject in MAIN + OTHERS
        for kind in KINDS
        for mode in counts.MODES
    },
    **{("sizing", name): partial(sizing.measure, name) for name in sizing.MAKERS},
    **{
        ("overlaps", subject.name, *pair): partial(overlaps.measure, subject, pair)
        for subject in SET_SUBJECTS
        for pair in overlaps.PAIRS
    },
    **{
        ("expressions", subject.name, name): partial(expressions.measure, subject, case)
        for subject in SAMPLE_SUBJECTS
        for name, case in expressions.CASES.items()
    },
    **{
        ("ratios", subject, name): partial(ratios.measure, subject, case)
        for subject in ratios.SUBJECTS
        for name, case in ratios.CASES.items()
    },
    **{("frequent", name): partial(frequent.measure, name) for name in frequent.STREAMS},
    **{("large", count): partial(large.measure, count) for count in large.COUNTS},
    **{("rivals", name): partial(rivals.measure, name) for name in rivals.BUILDERS},
}


def path_of(name: Name) -> Path:
    return _SAVED / (re.sub(r"[^\w+]+", "-", " ".join(map(str, name))) + ".npz")


def run(name: Name) -> float:
    started = time.process_time()
    results = PIECES[name]()
    seconds = time.process_time() - started
    _SAVED.mkdir(parents=True, exist_ok=True)
    unfinished = path_of(name).with_suffix(".unfinished.npz")
    np.savez_compressed(unfinished, results=results, seconds=seconds)
    unfinished.replace(path_of(name))
    return seconds


def load(*name: object, field: str = "results") -> Any:
    with np.load(path_of(name)) as saved:
        return saved[field]
