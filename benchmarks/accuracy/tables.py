"""The tables of docs/accuracy.md. Each lies between two comments that bear its name."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.accuracy import expressions, frequent, overlaps, rivals, sizing
from benchmarks.accuracy.counts import MODES
from benchmarks.accuracy.pieces import ROOT, SAMPLE_SUBJECTS, SET_SUBJECTS, load
from benchmarks.accuracy.points import point, points
from benchmarks.accuracy.subjects import MAIN, OTHERS

Rows = Iterator[list[str]]


def _span(numbers: Iterable[float], spelling: str) -> str:
    numbers = [number for number in numbers if not np.isnan(number)]
    if not numbers:
        return "-"
    ends = (format(end, spelling) for end in (min(numbers), max(numbers)))
    return " to ".join(dict.fromkeys(ends))


def _main() -> Rows:
    yield [
        "Sketch",
        "Built by",
        "Counts",
        "Runs a point",
        "Bias / standard error",
        "Error / theory",
        "Coverage",
    ]
    for subject in MAIN:
        for mode in MODES:
            inexact = [found for found in points(subject, mode) if found.theory * found.count >= 1]
            for name, large in (("to 10^5", False), ("beyond", True)):
                chosen = [found for found in inexact if (found.count > 100_000) == large]
                yield [
                    subject.name,
                    mode,
                    name,
                    _span((found.runs for found in chosen), ","),
                    _span((found.bias / found.theory for found in chosen), "+.2f"),
                    _span((found.error / found.theory for found in chosen), ".2f"),
                    _span((found.coverage for found in chosen), ".1%"),
                ]


def _others() -> Rows:
    yield [
        "Sketch",
        "As built",
        "Bias at 10^5",
        "Error at 10^5",
        "Error / theory",
        "Coverage",
        "Coverage beyond",
    ]
    for subject in OTHERS:
        inexact = [found for mode in MODES for found in points(subject, mode) if found.error]
        chosen = [found for found in inexact if found.count <= 100_000]
        last = [found for found in chosen if found.count == 100_000]
        yield [
            subject.name,
            "`" + re.sub(r", seed=0| estimate=0>|^<", "", repr(subject.make(0))) + "`",
            _span((found.bias for found in last), "+.1%"),
            _span((found.error for found in last), ".1%"),
            _span((found.error / found.theory for found in chosen if 0 < found.theory < 1), ".2f"),
            _span((found.coverage for found in chosen), ".1%"),
            _span((found.coverage for found in inexact if found.count > 100_000), ".0%"),
        ]


def _sizing() -> Rows:
    names = [f"ε {t.epsilon}, δ {t.delta:.0%}{', proven' * t.proven} ({t.runs} runs)" for t in sizing.TARGETS]
    yield ["Sketch", *names]
    for name in sizing.MAKERS:
        yield [name, *(_span([np.fmax.reduce(row)], ".1%") for row in load("sizing", name))]


def _in_counts(bounds: np.ndarray, truth: int) -> str:
    found = point(bounds, truth)
    bias, error = (round(share * max(1, truth)) for share in (found.bias, found.error))
    return f"{bias:+,}; {error:,}; {found.coverage:.1%}"


def _overlaps(part: int) -> Rows:
    yield ["A", "B", "Truth", *(subject.name for subject in SET_SUBJECTS)]
    for pair in overlaps.PAIRS:
        truth = pair.truths[part]
        cells = (
            _in_counts(load("overlaps", subject.name, *pair)[:, part], truth) for subject in SET_SUBJECTS
        )
        yield [f"{pair.a:,}", f"{pair.b:,}", f"{truth:,}", *cells]


def _expressions() -> Rows:
    yield ["Expression", "Truth", *(subject.name for subject in SAMPLE_SUBJECTS)]
    for name, case in expressions.CASES.items():
        cells = (
            _in_counts(load("expressions", subject.name, name), case.truth) for subject in SAMPLE_SUBJECTS
        )
        yield [name, f"{case.truth:,}", *cells]


def _frequent() -> Rows:
    yield ["Stream", "Width / (m / k), single pass", "Merged from 64 parts", "Items outside their bounds"]
    for name in frequent.STREAMS:
        results = load("frequent", name)
        yield [
            name,
            *(f"{width:.3f}" for width in results[..., 0].max(axis=0)),
            f"{results[..., 1].sum():.0f}",
        ]


def rival_figures(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Relative error and bytes, by size and mode."""
    results = load("rivals", name)
    return np.sqrt(np.mean((results[..., 0] / rivals.COUNT - 1) ** 2, axis=1)), results[..., 1].mean(axis=1)


def _rivals() -> Rows:
    yield [f"Size 2^{rivals.LOG_SIZES[-1]}", "Bytes", "Error, single pass", "Error, merged"]
    for name in rivals.BUILDERS:
        errors, sizes = rival_figures(name)
        yield [name, f"{sizes[-1, 1]:,.0f}", *(f"{error:.2%}" for error in errors[-1])]


def _markdown(rows: Rows) -> str:
    head, *body = rows
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body))


def rewrite_page(verdict: str) -> None:
    tables = {
        "main": _main(),
        "others": _others(),
        "sizing": _sizing(),
        "intersection": _overlaps(0),
        "difference": _overlaps(1),
        "expressions": _expressions(),
        "frequent": _frequent(),
        "rivals": _rivals(),
    }
    parts = {"verdict": verdict, **{name: _markdown(rows) for name, rows in tables.items()}}
    page = ROOT / "docs" / "accuracy.md"
    text = re.sub(
        r"<!-- (\w+) -->.*?<!-- /\1 -->",
        lambda old: f"<!-- {old[1]} -->\n\n{parts[old[1]]}\n\n<!-- /{old[1]} -->",
        page.read_text("utf-8"),
        flags=re.DOTALL,
    )
    page.write_text(text, "utf-8")
