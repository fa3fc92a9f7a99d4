"""Reads CSV files that the driver has not seen: the executors find each one's delimiter and header."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pyspark.sql import DataFrame

from spark_sketches.errors import argument
from spark_sketches.inputs.csv.checks import (
    MALFORMED_CSV,
    checked_rows,
    ends_in_totals,
    field_value,
    is_blank,
)
from spark_sketches.inputs.csv.decimals import decimal_mark_sql
from spark_sketches.inputs.csv.dialect import DELIMITERS, PADDING_SAMPLE_ROWS, Dialect
from spark_sketches.inputs.csv.header import MAX_TITLE_ROWS, Header
from spark_sketches.inputs.groups import Field, FileGroup
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.text import records
from spark_sketches.spark_support.names import fold, fold_sql
from spark_sketches.spark_support.sql import fail, let, literal, matches, shown, substitute

_HEAD_CHARACTERS = 256 * 1024
_HEAD = f"left(text, {_HEAD_CHARACTERS})"
_NOT_BLANK = r"[^\s,;|]"
# Spark's parser needs a fixed number of fields, so it gets room for files that are this much wider than any seen.
_SPARE_FIELDS = 64
# `_may_be_header` of header.py as SQL, for the row `each` among the rows `candidates`.
_MAY_BE_HEADER = let(
    "rivals",
    """filter(candidates, other -> other.line < each.line AND other.used >= each.used
        AND size(array_remove(other.names, '')) >= each.used - 1)""",
    """size(rivals) = 0 OR size(rivals) = 1 AND (each.used = 1 AND contains(get(rivals, 0).names[0], ' ')
        OR get(candidates, each.line - 2).used = 0 AND get(candidates, each.line).used > 0)""",
)


def stream_csv(
    texts: DataFrame, first: Header, widest: int, required: Sequence[str], options: ReadOptions
) -> FileGroup:
    """Rows of whole files, with the columns of `first`. A header is the first row with all of `required`."""
    usual, names, most = first.dialect, first.names, max(first.width, widest) + _SPARE_FIELDS
    others = "" if options.delimiter or options.no_header else DELIMITERS.replace(usual.delimiter, "")
    dialects = [usual, *(replace(usual, delimiter=each) for each in others)]

    def by_dialect(sql: Callable[[Dialect], str]) -> str:
        return f"CASE dialect {' '.join(f'WHEN {i} THEN {sql(each)}' for i, each in enumerate(dialects))} END"

    folded = [literal(fold(name)) for name in names]
    header = f"""named_struct('dialect', 0, 'line', 0, 'padded', {usual.trim},
        'names', array({", ".join(folded)}), 'used', {len(names)})"""
    if not options.no_header:
        header = _find_header(dialects, [*names, *required], required, options)
    is_empty = f"octet_length(text) < {_HEAD_CHARACTERS} AND NOT {matches('text', _NOT_BLANK)}"
    texts = texts.selectExpr(
        "*", f"inline(IF({is_empty}, NULL, array({header}))) AS (dialect, skipped, padded, names, used)"
    )
    too_wide = fail(
        f"{{file}} has over {_SPARE_FIELDS} columns more than the files that were there at the start. "
        "Start the stream again.",
    )
    width = "size(names)" if options.no_header else by_dialect(_width)
    mark = (
        literal(options.decimal)
        if options.decimal
        else by_dialect(lambda each: decimal_mark_sql("text", each))
    )
    layout = {
        "positions": f"array({', '.join(f'int(array_position(names, {name})) - 1' for name in folded)})",
        "width": f"IF(size(names) >= {most}, {too_wide}, {width})",
        "decimal": mark,
        "has_totals": by_dialect(lambda each: ends_in_totals("text", each)),
    }
    texts = texts.selectExpr(
        "*", f"inline(array(struct({', '.join(layout.values())}))) AS ({', '.join(layout)})"
    )
    keep = ["dialect", "skipped", "padded", "names", *layout]
    rows = records.numbered(texts, lambda text, count: by_dialect(lambda each: each.cut(text, count)), *keep)

    def parsed(dialect: Dialect) -> str:
        trimmed, exact = (
            replace(dialect, trim=each).parsed("record", most, f"{most} - width") for each in (True, False)
        )
        return f"IF({'padded' if options.trim is None else options.trim}, {trimmed}, {exact})"

    is_header = [
        f"{fold_sql(f'get(fields, positions[{index}])', [name])} <=> {folded[index]}"
        for index, name in enumerate(names)
        if name in required
    ]
    as_names = by_dialect(lambda each: _names(each, "record", [*names, *required]))
    rows = checked_rows(
        rows.where("line > skipped AND record != ''"),
        options,
        by_dialect,
        "positions",
        "decimal",
        parsed=by_dialect(parsed),
        width="width",
        named="least(size(names), width)",
        is_header=" AND ".join(["skipped > 0 AND size(names) > 1", *is_header[:1], f"{as_names} = names"]),
    )
    fields = [
        Field(name, field_value(f"positions[{index}]", options), is_untyped=True, decimal="decimal")
        for index, name in enumerate(names)
    ]
    return FileGroup(rows, fields, (), MALFORMED_CSV)


def _width(dialect: Dialect) -> str:
    """SQL for a row's number of fields. It differs from the header's if only one of the two ends in a delimiter."""
    below = f"slice({dialect.cut(_HEAD)}, skipped + 1, {PADDING_SAMPLE_ROWS})"
    filled = f"filter({below}, row -> NOT {is_blank('row', dialect)})"
    named = "size(names)"
    width = f"""CASE WHEN forall(rows, row -> size(row) = {named} + 1 AND trim(row[{named}]) = '') THEN {named} + 1
        WHEN used < {named} AND forall(rows, row -> size(row) = {named} - 1) THEN {named} - 1 ELSE {named} END"""
    return let("rows", f"transform({filled}, row -> {dialect.raw_fields('row')})", width)


def _names(dialect: Dialect, record: str, known: Sequence[str]) -> str:
    quote = literal(dialect.quote)
    escaped_quote = literal(dialect.escape + dialect.quote)
    inner = f"replace(substring(trim(raw), 2, length(trim(raw)) - 2), {escaped_quote}, {quote})"
    name = f"IF(startswith(ltrim(raw), {quote}), {inner}, raw)" if dialect.quote else "raw"
    return f"transform({dialect.raw_fields(record)}, raw -> {fold_sql(name, known)})"


def _header_candidates(index: int, dialect: Dialect, known: Sequence[str], depth: int) -> str:
    """Each of the file's first `depth` records, as if it were the header."""
    quoted, spaced, tight = dialect.padding_patterns
    below = f"array_join(slice(top, above + 1, {PADDING_SAMPLE_ROWS}), {records.NEWLINE})"
    bare_header, bare_rows = (substitute(text, quoted, "\0") for text in ("row", below))
    names = _names(dialect, "row", known)
    candidates = f"""transform(slice(top, 1, {depth + 1}), (row, above) -> named_struct(
        'dialect', {index}, 'line', above + 1,
        'padded', {matches(bare_header, spaced)} AND NOT {matches(bare_rows, tight)}, 'names', {names},
        'used', array_max(transform({names}, (name, before) -> IF(name = '', 0, before + 1)))))"""
    return let("top", dialect.cut(_HEAD), candidates)


def _find_header(
    dialects: Sequence[Dialect], known: Sequence[str], required: Sequence[str], options: ReadOptions
) -> str:
    depth = options.header_line or MAX_TITLE_ROWS + 1
    tests = [f"size(filter(each.names, name -> name = {literal(fold(name))})) = 1" for name in required]
    tests.append(f"each.line >= {options.header_line}" if options.header_line else _MAY_BE_HEADER)
    first_fit = f"get(filter(candidates, each -> {' AND '.join(tests)}), 0)"
    refusal = fail(
        "{file} has no header with each of the columns {names} once; it starts {start}. "
        f"Fix or remove it, or pass {argument('delimiter')}, {argument('encoding')} or {argument('header_line')}.",
        names=literal(", ".join(map(repr, required))),
        start=shown("text"),
    )
    firsts = (
        let("candidates", _header_candidates(index, dialect, known, depth), first_fit)
        for index, dialect in enumerate(dialects)
    )
    return f"coalesce({', '.join(firsts)}, {refusal})"
