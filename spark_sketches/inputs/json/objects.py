"""Parses JSON text into objects whose values are text, with each number in one spelling and with all its digits."""

from collections import Counter
from collections.abc import Sequence

from pyspark.sql import DataFrame

from spark_sketches.errors import argument
from spark_sketches.inputs.groups import Field, FileGroup
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.text import records
from spark_sketches.spark_support.files import File
from spark_sketches.spark_support.names import fold, fold_sql
from spark_sketches.spark_support.nested import JSON_OBJECT, json_value, map_value
from spark_sketches.spark_support.sql import bind, fail, let, literal, matches, shown, substitute
from spark_sketches.spark_support.storage import HEAD_BYTES

# A document starts with an array, or with a line that leaves an object open.
DOCUMENT = r"\A\s*(?:\[|\{(?:[^\n]*[{,])?[ \t]*\n\s*[^\s{]|\{[^\n]*(?:[\[:] *\n|\n\s*,)|\{[^\n\]]*\[ *\{[^\n]*\}, *\n)"
ONE_OBJECT = "A JSON object is one row, even if it wraps an array of records: save that array alone."

# A number that is no plain integer, a run of what lies between those, or a stray character.
_REAL = r"-?\d++(?:\.\d++(?:[eE][-+]?\d++)?|[eE][-+]?\d++)|NaN|-?Infinity"
REAL_NUMBER = f"^(?:{_REAL})$"
_PIECE = rf"""{_REAL}|(?:"(?:[^"\\]++|\\.)*+"|[^"\dNI-]++|(?!{_REAL})-?\d++)++|[\s\S]"""
_NEEDS_RESPELLING = r"\d(?:\.0++|[eE][-+]?\d++)\s*+[,}\]]|\.\d{8}|\d{8}\.|NaN|Infinity"


def spelled_number(number: str, quote: str = "") -> str:
    """SQL for a number that is no plain integer. 1001.0 and 1.001E3 are 1001, and a fraction is spelled as its double.

    One that a double would change keeps its own digits, between `quote`s.
    """

    def digits(text: str) -> str:
        return f"btrim({substitute(text, r'[eE].*|[-.]', '')}, '0')"

    whole, double = (f"string(try_cast({number} AS {ddl}))" for ddl in ("DECIMAL(38, 0)", "DOUBLE"))
    shortest = substitute(number, r"(\.\d*[1-9])0+$", "$1")
    return f"""CASE WHEN {digits(whole)} = {digits(number)} THEN {whole}
        WHEN {digits(double)} = {digits(number)} AND {matches(number, "[0-9]")} THEN {double}
        ELSE concat({literal(quote)}, {shortest}, {literal(quote)}) END"""


def respelled(text: str) -> str:
    """SQL that respells the numbers in JSON text, since `from_json` takes each fraction through a double."""
    number = spelled_number("piece", '"')
    piece = f"IF({matches('piece', REAL_NUMBER)}, {number}, piece)"
    pieces = f"transform(regexp_extract_all({text}, {literal(_PIECE)}, 0), piece -> {piece})"
    return f"IF({matches(text, _NEEDS_RESPELLING)}, array_join({pieces}, ''), {text})"


def objects_in(record: str, is_document: str = "false") -> str:
    """SQL for the objects in a record, as maps; NULL if it is malformed."""

    # Spark stops at the end of the first value and ignores the rest, so the record goes inside an array, before a null.
    def parse(ending: str, type: str) -> str:
        return f"from_json(concat({literal('[')}, {record}, {literal(ending)}), 'ARRAY<{type}>')"

    is_blank, is_array = matches(record, r"\A\s*+\z"), matches(record, r"\A\s*\[")
    parsed = f"""CASE WHEN {is_array} THEN flatten({parse(",[null]]", f"ARRAY<{JSON_OBJECT}>")})
        WHEN {is_blank} THEN array(NULL) ELSE {parse(",null]", JSON_OBJECT)} END"""
    count = "size(_found) - 1"
    is_valid = f"""{count} >= 0 AND get(_found, {count}) IS NULL AND size(array_compact(_found)) = {count}
        AND ({count} <= 1 OR {is_document} OR {is_array})"""
    return let("_found", parsed, f"IF({is_valid}, slice(_found, 1, {count}), NULL)")


def bad_line(record: str = "record") -> str:
    advice = f"{argument('format')}, {argument('encoding')} and {argument('multiline')} set the layout, "
    return records.malformed_row("not valid JSON, or not one object", advice, record)


def mark_documents(texts: DataFrame, is_document: bool | None) -> DataFrame:
    """Adds `is_document` to whole files. None decides file by file."""
    decision = matches(f"left(text, {HEAD_BYTES})", DOCUMENT) if is_document is None else str(is_document)
    return texts.selectExpr("file", "text", f"{decision} AS is_document")


def cut_json(text: str, count: int) -> str:
    """SQL for runs of a whole file's records: its lines, or its one document."""
    # No string holds a raw line break, so this finds only the gaps between indented objects.
    joined = substitute(text, r"\}[ \t]*\n\s*\{", "},{") if count > 1 else text
    return f"IF(is_document, array({joined}), {records.runs_of_lines(text, count)})"


def json_group(
    lines: DataFrame, keys: Sequence[str], files: Sequence[File], options: ReadOptions
) -> FileGroup:
    """One row an object, in the map `object`, which is NULL for a malformed row that is to be skipped."""
    bad_document = fail(
        "{file} is cut short, or is not a valid JSON array of objects; it ends {end}. "
        f"If it has one object a line, pass {argument('multiline', False)}.",
        end=shown("right(record, 60)"),
    )
    otherwise = (
        f"IF(is_document, {bad_document}, {bad_line() if options.malformed == 'fail' else 'array(NULL)'})"
    )
    found = f"coalesce({objects_in('respelled', 'is_document')}, {otherwise})"
    rows = bind(lines, "respelled", respelled("record"), "*").selectExpr(
        "file", "line", f"explode({found}) AS object"
    )
    # Keys match whatever their case or padding, unless two such spellings are both columns.
    spellings = Counter(map(fold, keys))
    exact = {key: f"try_element_at(object, {literal(key)})" for key in keys if spellings[fold(key)] > 1}
    fields = [json_field(key, exact.get(key) or json_value("object", key)) for key in keys]
    return FileGroup(rows, fields, files, "object IS NULL")


def json_field(key: str, sql: str) -> Field:
    return Field(key, sql, is_untyped=True, is_json=True)


def _has_member(members: str, path: str) -> str:
    found = f"exists(map_keys({members}), key -> {fold_sql('key', [path])} = {literal(fold(path))})"
    key, dot, rest = path.partition(".")
    inner = f"from_json({map_value(members, key)}, '{JSON_OBJECT}')"
    return f"({found} OR coalesce({_has_member(inner, rest)}, false))" if dot else found


def has_key(record: str, key: str, options: ReadOptions) -> str:
    """SQL for whether a record has the key. A malformed one that will fail passes, so that its own error is shown."""
    in_record = f"exists({objects_in(record, 'is_document')}, each -> {_has_member('each', key)})"
    return f"coalesce({in_record}, {options.malformed == 'fail'})"
