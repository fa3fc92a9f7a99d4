"""Finds the column a user means."""

import difflib
import unicodedata
from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_sketches.errors import InputError
from spark_sketches.spark_support.sql import identifier

Names = str | Sequence[str]
_SHOWN_NAMES = 12


def listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def fold(name: str) -> str:
    """What two spellings of one name have in common."""
    return unicodedata.normalize("NFC", name).strip().lower()


def candidates(names: Sequence[str], name: str) -> list[str]:
    folded = fold(name)
    return [each for each in names if each == name] or [each for each in names if fold(each) == folded]


def find_name(names: Sequence[str], name: str, owner: str = "The input", advice: str = "") -> str:
    found = candidates(names, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{owner} has more than one column {name!r}, which is ambiguous: {_shown(found)}.")
    by_fold = {fold(each): each for each in names}
    if near := difflib.get_close_matches(fold(name), by_fold, n=1):
        raise InputError(f"{owner} has no column {name!r}. Did you mean {by_fold[near[0]]!r}?")
    raise InputError(f"{owner} has no column {name!r}. Its columns are: {_shown(names)}. {advice}".strip())


def _shown(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN_NAMES} more" if len(names) > _SHOWN_NAMES else ""
    return (", ".join(repr(name[:60]) for name in names[:_SHOWN_NAMES]) or "none") + more


def resolve_column(df: DataFrame, name: str) -> str:
    """The real name of a column: an exact match, or else one that differs in case or padding.

    Raises InputError, with the nearest name, if there is no such column or more than one.
    """
    return find_name(df.columns, name)


def quoted_column(df: DataFrame, name: str) -> str:
    """The column as SQL text."""
    real = resolve_column(df, name)
    twins = [each for each in df.columns if each.lower() == real.lower()]
    if len(twins) > 1 and str(df.sparkSession.conf.get("spark.sql.caseSensitive")).lower() != "true":
        raise InputError(
            f"Column {name!r} is ambiguous: Spark cannot tell {_shown(twins)} apart "
            "unless spark.sql.caseSensitive is true."
        )
    return identifier(real)


def column(df: DataFrame, name: str) -> Column:
    """The column that `resolve_column` finds. Its name may hold spaces, dots, backticks and quotes."""
    return F.col(quoted_column(df, name))
