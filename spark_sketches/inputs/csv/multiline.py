"""Finds the records of large CSV files whose quoted values span lines. Only Spark's CSV reader can, without a sort."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches.errors import argument
from spark_sketches.inputs.csv.dialect import Dialect
from spark_sketches.inputs.csv.header import Header
from spark_sketches.inputs.text.encodings import bad_bytes, decoded, java_charset
from spark_sketches.inputs.text.records import MAX_RECORD_BYTES, NEWLINE, NO_LINE, raw_lines, unnumbered
from spark_sketches.spark_support.files import File, strict_reader
from spark_sketches.spark_support.sql import FILE_COLUMN, bind, fail, literal, shown


def read_multiline(spark: SparkSession, files: Sequence[File], encoding: str, header: Header) -> DataFrame:
    """Each row is written as a record again, so that it meets the same checks as the rows of other files."""
    dialect, columns = header.dialect, [f"c{index}" for index in range(header.width)]
    # Latin-1 keeps every byte, so UTF-8 and code pages are decoded afterwards, where a bad byte still shows.
    charset = None if encoding == "utf-8" else java_charset(spark, encoding)
    if charset is None:
        dialect = replace(dialect, delimiter=dialect.delimiter.encode(encoding).decode("latin-1"))
    reader = strict_reader(spark, files).options(
        **dialect.options,
        encoding=charset or "ISO-8859-1",
        multiLine=True,
        columnNameOfCorruptRecord="corrupt",
        unescapedQuoteHandling="RAISE_ERROR",
        maxCharsPerColumn=MAX_RECORD_BYTES,  # An open quote would fill the memory.
    )
    schema = ", ".join(f"{name} STRING" for name in [*columns, "corrupt"])
    raw = reader.csv([file.pattern for file in files], schema)
    written = f"to_csv(struct({', '.join(columns)}), {dialect.options_sql})"
    written = f"coalesce(btrim(corrupt, {NEWLINE}), {written})"
    if charset is None:
        raw = bind(raw, "value", f"string(encode({written}, 'ISO-8859-1'))", FILE_COLUMN)
        rows = unnumbered(raw, decoded(spark, "value", encoding))
    else:  # The reader has put U+FFFD in place of bad bytes, which would make one value of several.
        raw, replacement = bind(raw, "value", written, FILE_COLUMN), literal("\ufffd")
        rows = unnumbered(raw, f"IF(contains(value, {replacement}), {bad_bytes(charset, 'value')}, value)")
    return rows.union(_refusals(spark, files, encoding, header.dialect)) if dialect.quote else rows


def _refusals(spark: SparkSession, files: Sequence[File], encoding: str, dialect: Dialect) -> DataFrame:
    """No rows. It fails at what Spark's reader would misread: a quote after a space, or a last one that stays open."""
    order = "struct(_metadata.file_block_start, monotonically_increasing_id()) AS place"
    lines = raw_lines(spark, files, encoding).selectExpr(FILE_COLUMN, order, "value")
    lines = lines.selectExpr("file", "place", f"{decoded(spark, 'value', encoding)} AS record")
    unescaped = f"replace(record, {literal(dialect.escape + dialect.quote)}, '')"
    quoted = lines.where(f"contains({unescaped}, {literal(dialect.quote)})")
    spaced = fail(
        f"{{file}} has a space before a quote: {{row}}. Pass {argument('trim', True)}.", row=shown("record")
    )
    checked = quoted.where(f"IF({dialect.has_spaced_quote('record')}, {spaced}, true)")
    last = checked.groupBy("file").agg(F.expr("max_by(record, place) AS record"))
    unclosed = fail("{file}: a quote is not closed: {row}. Is the file cut short?", row=shown("record"))
    refused = last.where(f"IF({dialect.opens_quote('record')}, {unclosed}, false)")
    return refused.selectExpr("file", NO_LINE, "record")
