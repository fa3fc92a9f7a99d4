"""Pieces of SQL text. An expression in SQL costs one JVM call, where a Column costs one an operator."""

import re

from pyspark.sql import DataFrame

# In the text of Spark's exception, a message from `fail` stands between these marks.
FAILURE_START = "Unreadable input: "
FAILURE_END = " [spark-sketches]"
SHOWN_CHARACTERS = 120


def literal(text: str) -> str:
    """A constant that stays text whatever it holds, and whatever the session's parser settings."""
    if re.fullmatch(r"[\w .,:;+-]*", text, re.ASCII):
        return f"'{text}'"
    return f"CAST(X'{text.encode(errors='replace').hex()}' AS STRING)"


def identifier(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def matches(value: str, pattern: str) -> str:
    return f"({value} RLIKE {literal(pattern)})"


def substitute(value: str, pattern: str, replacement: str) -> str:
    return f"regexp_replace({value}, {literal(pattern)}, {literal(replacement)})"


def shown(value: str) -> str:
    """The start of a value, on one line and in quotes, for a message."""
    start = substitute(f"left({value}, {SHOWN_CHARACTERS})", r"\r?\n", r"\\n")
    more = f"IF(length({value}) > {SHOWN_CHARACTERS}, '...', '')"
    mark = literal("'")
    return f"concat({mark}, {start}, {more}, {mark})"


def fail(template: str, **values: str) -> str:
    """An expression that fails the job. Each ``{name}`` is filled by the SQL in `values`, or else by that column.

    Keep that SQL short: it becomes part of the loop over rows, and the JVM does not compile a method of over 8 kB.
    """
    pieces = re.split(r"\{(\w+)\}", FAILURE_START + template + FAILURE_END)
    parts = [
        f"CAST({values.get(piece, piece)} AS STRING)" if index % 2 else literal(piece)
        for index, piece in enumerate(pieces)
    ]
    return f"raise_error(concat_ws('', {', '.join(parts)}))"


def bind(frame: DataFrame, name: str, value: str, *keep: str) -> DataFrame:
    """Computes `value` exactly once a row, beside the columns in `keep`.

    The optimizer would copy a plain column into every filter that uses it, and drop it, with any
    check inside it, when nothing does. It does neither to a generator.
    """
    return frame.selectExpr(*keep, f"explode(array({value})) AS {name}")


def let(name: str, value: str, body: str) -> str:
    """Like `bind`, inside one expression."""
    return f"transform(array({value}), {name} -> {body})[0]"


def interpreted(name: str, value: str, body: str) -> str:
    """Like `let`, for a long expression that few rows reach.

    Spark generates no code for `zip_with`, so the loop over rows stays within the 8 kB that the JVM will compile.
    """
    return f"zip_with(array({value}), array(NULL), ({name}, _) -> {body})[0]"


def unescape_uri(value: str) -> str:
    """Undoes %XX escapes, and leaves a plus or a stray percent sign as it is."""
    guarded = substitute(value, "%(?![0-9A-Fa-f]{2})", "%25")
    return f"url_decode(replace({guarded}, '+', {literal('%2B')}))"


# The URI of a row's file, as a column `file`.
FILE_COLUMN = "_metadata.file_path AS file"
