"""Splits CSV records into fields, and checks every row, whichever columns a query uses."""

from collections.abc import Callable

from pyspark.sql import DataFrame

from spark_sketches.errors import argument
from spark_sketches.inputs.csv.dialect import END, Dialect, escaped
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.text.records import PLACE, malformed_row
from spark_sketches.spark_support.sql import bind, fail, literal, matches, shown

MALFORMED_CSV = "fields IS NULL"
# Makes SQL for a row from SQL for each dialect that its file may have.
ByDialect = Callable[[Callable[[Dialect], str]], str]
_TOTALS = r"(?iu:(?:grand |sub)?total(?:s|e| général)?|totaal|summe|gesamt(?:summe|ergebnis)?):?"
_TOTALS_INITIALS = " \tgGsStT"  # how a field with such a label can start
_TAIL_CHARACTERS = 64 * 1024


def _filler(dialect: Dialect) -> str:
    return f"[ \\t{escaped(dialect.delimiter)}{escaped(dialect.quote or ' ')}]*+"


def _totals(dialect: Dialect) -> str:
    """A pattern for the start of a row whose first value is a label for totals."""
    return f"{_filler(dialect)}{_TOTALS}[ {escaped(dialect.quote or ' ')}]*{escaped(dialect.delimiter)}"


def ends_in_totals(text: str, dialect: Dialect) -> str:
    """SQL for whether a file has a row of totals, and below it nothing but notes of one field."""
    notes = f"(?:\\n[^\\n{escaped(dialect.delimiter)}]*+{_filler(dialect)})*+"
    return matches(f"right({text}, {_TAIL_CHARACTERS})", f"\\n{_totals(dialect)}[^\\n]*+{notes}\\z")


def is_blank(record: str, dialect: Dialect, keep_empty: bool = False) -> str:
    """SQL for whether a record has only delimiters, spaces and empty quotes, as a spreadsheet saves an empty row."""
    quote = escaped(dialect.quote or " ")
    empty = f"|{quote}{quote}(?!{quote})" if dialect.quote and not keep_empty else ""
    return matches(record, f"^(?:[ \\t{escaped(dialect.delimiter)}]{empty})*+\\z")


def checked_rows(
    rows: DataFrame,
    options: ReadOptions,
    by_dialect: ByDialect,
    *keep: str,
    parsed: str,
    width: str,
    named: str,
    is_header: str,
    advice: str = "",
) -> DataFrame:
    """Drops blank rows and repeats of the header. A malformed row fails, or has NULL for `fields`.

    `rows` has `record`, and `has_totals`, which is true of a file that may end in totals. The keyword arguments but
    `advice` are SQL, and `parsed` comes from `Dialect.parsed`.
    """
    bad_quote = malformed_row(
        "a quote is not closed, or text follows it",
        f"{advice}{argument('escape')} names the character that escapes quotes, "
        f"{argument('quote', '')} makes them plain text, ",
    )
    found = f"size({by_dialect(lambda each: each.raw_fields('record'))})"
    bad_width = malformed_row(
        "{found} field(s) where {expected} are expected",
        f"{argument('delimiter')} and {argument('header_line')} set the layout, ",
        found=found,
        expected=f"IF({found} = {width}, {named}, {width})",
    )
    if options.malformed == "skip":
        bad_quote = bad_width = "array(NULL)"
    totals = fail(
        "{place}: {row} looks like a row of totals, which would count everything twice. "
        f"{argument('totals', 'drop')} leaves such rows out, and {argument('totals', 'keep')} counts them.",
        place=PLACE,
        row=shown("record"),
    )
    is_refused = {"fail": "has_totals", "drop": "true", "keep": "false"}[options.totals]
    is_totals = f"{is_refused} AND {by_dialect(lambda each: matches('record', '^' + _totals(each)))}"
    # A file whose rows end in a delimiter has one field more than it has columns, which must stay empty.
    fits = f"""(get(fields, {named}) <=> {literal(END)}
        OR get(fields, {width}) <=> {literal(END)} AND coalesce(trim(get(fields, {width} - 1)), '') = '')"""
    is_broken = f"parsed IS NOT NULL AND {by_dialect(lambda each: each.is_broken('record', 'fields', fits))}"
    is_empty = by_dialect(lambda each: is_blank("record", each, options.keep_empty))
    # Each pattern has a quick test of the first field before it, which spares most rows.
    first = "coalesce(get(fields, 0), '')"
    verdict = f"""CASE WHEN {first} < {literal("!")} AND {is_empty} THEN NULL
        WHEN {is_broken} THEN {bad_quote} WHEN {is_header} THEN NULL
        WHEN contains({literal(_TOTALS_INITIALS)}, left({first}, 1)) AND {is_totals}
            THEN {"NULL" if options.totals == "drop" else totals}
        WHEN {fits} THEN array(fields) ELSE {bad_width} END"""
    fields = f"IF(parsed IS NULL, {by_dialect(lambda each: each.split('record'))}, array(parsed.*)) AS fields"
    rows = bind(rows, "parsed", parsed, "*").selectExpr("*", fields)
    # `fields` is the check's own result, so Spark can neither prune the check nor push a filter below it.
    return rows.selectExpr("file", "line", *keep, f"explode({verdict}) AS fields")


def field_value(position: str, options: ReadOptions) -> str:
    return f"{'coalesce' if options.keep_empty else 'nullif'}(get(fields, {position}), '')"
