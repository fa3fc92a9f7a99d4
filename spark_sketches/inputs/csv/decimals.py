"""Reads numbers that are written with a decimal comma, such as 1.250,50."""

import re

from spark_sketches.errors import argument
from spark_sketches.inputs.csv.dialect import Dialect, escaped
from spark_sketches.spark_support.sql import fail, literal, matches, substitute

_IN_DOUBT = "?"
_THOUSANDS_OR_FRACTION = r"^ *[-+]?[1-9]\d{0,2}\.\d{3} *$"
_GROUP = r"[. \xa0\u202f]"  # between thousands
# With no comma, four groups of digits are more often an IP address, and ones between plain spaces a telephone number.
_GROUPED = rf"[1-9]\d{{0,2}}(?:(?:{_GROUP}\d{{3}})+,\d+|(?:[.\xa0\u202f]\d{{3}}){{1,2}})"
_WITH_COMMA = rf"^ *[-+]?(?:{_GROUPED}|\d+,\d+(?:[eE][-+]?\d+)?) *$"


def _sign_of(mark: str, dialect: Dialect) -> str:
    """A pattern for a field that is a number only if `mark` is the decimal mark."""
    point, group = ("\\.", ",") if mark == "." else (",", _GROUP)
    number = rf"(?![1-9]\d{{0,2}}{point}\d{{3}}(?!\d))\d+(?:{group}\d{{3}})*{point}\d+"
    edge, padding = f"[\\n{escaped(dialect.delimiter)}]", f"[ {escaped(dialect.quote or ' ')}]*"
    return f"{edge}{padding}[-+]?{number}{padding}(?:{edge}|$)"


def _mark(has_comma: bool, has_point: bool, dialect: Dialect) -> str:
    if has_comma != has_point:
        return "," if has_comma else "."
    # Spreadsheets write semicolons in the countries that have a decimal comma.
    return _IN_DOUBT if has_comma or dialect.delimiter == ";" else "."


def decimal_mark(text: str, dialect: Dialect) -> str:
    """The mark that the numbers in a file's text show."""
    if dialect.delimiter == ",":
        return "."
    has_comma, has_point = (bool(re.search(_sign_of(mark, dialect), "\n" + text)) for mark in ",.")
    return _mark(has_comma, has_point, dialect)


def decimal_mark_sql(text: str, dialect: Dialect) -> str:
    if dialect.delimiter == ",":
        return "'.'"
    has_comma, has_point = (matches(f"concat(chr(10), {text})", _sign_of(mark, dialect)) for mark in ",.")
    marks = [literal(_mark(comma, point, dialect)) for comma in (False, True) for point in (False, True)]
    return f"elt(1 + 2 * int({has_comma}) + int({has_point}), {', '.join(marks)})"


def with_decimal_point(value: str, mark: str, name: str) -> str:
    """SQL that respells 1.250,50 as 1250.50. `mark` is SQL too."""
    refusal = fail(
        "{file}: '{value}' in column {name} is ambiguous: its point may set off thousands or a fraction. "
        f"Pass {argument('decimal', ',')} or {argument('decimal', '.')}, as the file marks its fractions.",
        value=value,
        name=literal(repr(name)),
    )
    respelled = f"replace({substitute(value, _GROUP, '')}, ',', '.')"
    return f"""CASE WHEN {mark} = ',' AND {matches(value, _WITH_COMMA)} THEN {respelled}
        WHEN {mark} = {literal(_IN_DOUBT)} AND {matches(value, _THOUSANDS_OR_FRACTION)} THEN {refusal}
        ELSE {value} END"""
