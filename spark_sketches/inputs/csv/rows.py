"""Reads CSV and TSV files whose heads the driver has seen."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice
from typing import Literal

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_sketches.errors import argument
from spark_sketches.inputs.csv.checks import MALFORMED_CSV, checked_rows, ends_in_totals, field_value
from spark_sketches.inputs.csv.dialect import END, Record
from spark_sketches.inputs.csv.header import Header
from spark_sketches.inputs.csv.multiline import read_multiline
from spark_sketches.inputs.groups import Field, FileGroup
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.text import records
from spark_sketches.spark_support.files import File
from spark_sketches.spark_support.sql import literal, substitute


@dataclass(frozen=True)
class CsvReader:
    encoding: str
    header: Header
    decimal: str
    cut: Literal["whole", "lines", "multiline"]
    # For each file, the records down to its header. Only a whole file numbers them, so others go by their text.
    preambles: Sequence[Sequence[Record]] = field(compare=False)
    format = "csv"

    @property
    def names(self) -> tuple[str, ...]:
        return self.header.names

    @classmethod
    def of(
        cls, text: str, encoding: str, header: Header, decimal: str, is_small: bool, multiline: bool | None
    ) -> "CsvReader":
        if is_small:
            return cls(encoding, header, decimal, "whole", [])
        head = list(header.dialect.records(text))
        spans = multiline or any(
            "\n" in each.text for each in head[: None if multiline is None else header.skipped]
        )
        return cls(encoding, header, decimal, "multiline" if spans else "lines", [head[: header.skipped]])

    def values(self, text: str) -> dict[str, set[str]]:
        """The values in a file's first lines, by column."""
        rows = islice(self.header.dialect.records(text[: text.rfind("\n")]), self.header.skipped, None)
        columns = zip(*(row for _, row in rows if row and len(row) >= len(self.names)), strict=False)
        return {
            name: set(map(str.strip, column) if self.header.dialect.trim else column)
            for name, column in zip(self.names, columns, strict=False)
        }

    def read(self, spark: SparkSession, files: Sequence[File], options: ReadOptions) -> FileGroup:
        dialect, names, width = self.header.dialect, self.names, self.header.width
        rows = self._records(spark, files, options).where("record != ''")
        joined = f"array_join(slice(fields, 1, {len(names)}), {literal(END)}, '')"
        is_header = f"""trim(coalesce(get(fields, 0), '')) = {literal(names[0])}
            AND trim({substitute(joined, f" *{END} *", END)}) = {literal(END.join(names))}"""
        rows = checked_rows(
            rows,
            options,
            lambda sql: sql(dialect),
            parsed=dialect.parsed("record", width),
            width=str(width),
            named=str(min(len(names), width)),
            is_header=is_header if len(names) > 1 and not options.no_header else "false",
            advice=f"{argument('multiline', True)} allows line breaks in quotes, "
            * (self.cut == "lines" or options.multiline is False),
        )
        decimal = None if self.decimal == "." else literal(self.decimal)
        fields = [
            Field(name, field_value(str(index), options), is_untyped=True, decimal=decimal)
            for index, name in enumerate(names)
        ]
        return FileGroup(rows, fields, files, MALFORMED_CSV)

    def _records(self, spark: SparkSession, files: Sequence[File], options: ReadOptions) -> DataFrame:
        if self.cut == "whole":
            dialect, texts = self.header.dialect, records.read_whole(spark, files, self.encoding)
            texts = texts.selectExpr("*", f"{ends_in_totals('text', dialect)} AS has_totals")
            cut = records.runs_of_lines if options.multiline is False else dialect.cut
            return records.numbered(texts, cut, "has_totals").where(f"line > {self.header.skipped}")
        if self.cut == "multiline":
            rows = read_multiline(spark, files, self.encoding, self.header)
        else:
            rows = records.read_lines(spark, files, self.encoding)
        return self._without_preambles(rows.selectExpr("*", "true AS has_totals"))

    def _without_preambles(self, rows: DataFrame) -> DataFrame:
        dialect = self.header.dialect
        # Spark's reader does not keep these as they were.
        ignored = ("\ufeff" + dialect.quote + " " * dialect.trim) * (self.cut == "multiline")
        counts: Counter[str] = Counter()
        for preamble in self.preambles:
            counts |= Counter(
                text.translate(dict.fromkeys(map(ord, ignored))) for text, _ in preamble if text.strip()
            )
        if not counts:
            return rows
        bare = reduce(lambda text, mark: f"replace({text}, {literal(mark)}, '')", ignored, "record")
        is_above = f"coalesce({bare} IN ({', '.join(map(literal, counts))}), false)"
        data = rows.where(f"NOT {is_above}")
        titles = (row for each in self.preambles for _, row in each[:-1] if row and any(row[1:]))
        if len(self.names) > 1 and all(len(row) < len(self.names) for row in titles):
            return data
        # A row above the data may be among the data too, as `word` in a list of words: put the further copies back.
        expected = " ".join(f"WHEN {literal(text)} THEN {count}" for text, count in counts.items())
        copies = rows.where(is_above).groupBy("file", F.expr(bare).alias("bare"))
        counted = copies.agg(F.expr("count(*) AS copies"), F.first(F.struct(*rows.columns)).alias("row"))
        further = f"inline(array_repeat(row, int(copies - CASE bare {expected} END)))"
        return data.union(counted.selectExpr(further))
