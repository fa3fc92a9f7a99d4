"""Standard output: results as a table or as JSON Lines."""

import json
import math
import sys
import unicodedata
from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import types as T

from spark_sketches.encoding.decoding import value_text
from spark_sketches.spark_support.failures import printable
from spark_sketches.spark_support.sql import identifier, literal, substitute
from spark_sketches.workflows import Change

Rows = Sequence[Sequence[Any]]

_ISO = literal("yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX")
_WOULD = {"added": "Would add", "replaced": "Would replace", "merged": "Would merge"}
_COUNTS = ("estimate", "lower", "upper", "exact", "count", "size_a", "size_b", "bytes")
_FORMATS: dict[str | None, tuple[type, str]] = {
    **dict.fromkeys(_COUNTS, (int, ",")),
    "jaccard": (float, ".3f"),
    "error": (float, "+.2%"),
    "standard_error": (float, ".2%"),
    "seconds": (float, ".2f"),
}


def collect(result: DataFrame) -> Rows:
    """The rows, with timestamps as text in the session's zone. Python would give the machine's."""
    plain = result.toDF(*(f"c{index}" for index in range(len(result.columns))))
    return plain.selectExpr(*(_times_as_text(each.name, each.dataType) for each in plain.schema)).collect()


def _times_as_text(value: str, data_type: T.DataType) -> str:
    if isinstance(data_type, T.TimestampType):
        return substitute(f"date_format({value}, {_ISO})", r"\.0{6}", "")
    if isinstance(data_type, T.ArrayType):
        return f"transform({value}, each -> {_times_as_text('each', data_type.elementType)})"
    if isinstance(data_type, T.StructType) and "timestamp" in data_type.simpleString():
        members = (
            f"{_times_as_text(f'{value}.{name}', each.dataType)} AS {name}"
            for each in data_type
            for name in [identifier(each.name)]
        )
        return f"IF({value} IS NULL, NULL, struct({', '.join(members)}))"
    return value


def print_json(names: Sequence[str], rows: Rows) -> None:
    for row in rows:
        print(json.dumps(dict(zip(names, map(_for_json, row), strict=True))))


def _for_json(value: Any) -> Any:
    if isinstance(value, Row):
        return {name: _for_json(member) for name, member in value.asDict().items()}
    if isinstance(value, list):
        return list(map(_for_json, value))
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return _text(value)


def print_changes(changes: Sequence[Change], unit: str, *, dry_run: bool) -> None:
    """One line for each thing that `build` did, however many days it did it to."""
    groups: dict[tuple[str, bool], list[Change]] = {}
    for change in changes:
        groups.setdefault((change.action, change.period is not None), []).append(change)
    for (action, is_dated), group in groups.items():
        first, last = group[0].period, group[-1].period
        periods = f"{first}" if first == last else f"{len(group):,} {unit}s from {first} to {last}"
        rows, before = sum(each.rows for each in group), sum(each.rows_before for each in group)
        earlier = f", where there were {before:,}" if action != "added" else ""
        what = periods if is_dated else "undated groups"
        verb = _WOULD[action] if dry_run else action.capitalize()
        print(_visible(f"{verb} {what}: {rows:,} row(s){earlier}."))


def print_table(names: Sequence[str], rows: Rows) -> None:
    # The keys come first. They are the user's own values, even under a name like `error` or `bytes`.
    first_answer = max(index for index, name in enumerate(names) if name in ("estimate", "item"))
    columns = []
    for index, name in enumerate(names):
        values = [row[index] for row in rows]
        answer_name = name if index >= first_answer else None
        cells = [_visible(name), *(_cell(value, answer_name) for value in values)]
        width = max(map(_width, cells))
        is_numeric = any(type(value) in (int, float) for value in values)
        gaps = (" " * (width - _width(cell)) for cell in cells)
        columns.append([g + c if is_numeric else c + g for c, g in zip(cells, gaps, strict=True)])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def _cell(value: Any, answer_name: str | None) -> str:
    kind, style = _FORMATS.get(answer_name, (None, ""))
    if type(value) is kind:
        return format(value, style)
    if isinstance(value, str) and (value in ("", "NULL") or value != value.strip()):
        value = f"'{value}'"
    return "NULL" if value is None else _visible(_text(value))


def _text(value: Any) -> str:
    return value_text(bytes(value) if isinstance(value, bytearray) else value)


def _visible(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    spacing = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)
