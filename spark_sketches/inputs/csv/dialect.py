"""How a CSV file is written, as settings for Python's parser on the driver and Spark's on the executors."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from spark_sketches.inputs.text.records import runs_of, runs_of_lines
from spark_sketches.spark_support.sql import literal, matches, substitute

DELIMITERS = ",;\t|"
PADDING_SAMPLE_ROWS = 20
# A field that is put after each record. Where it lands shows how many fields there were, and an open quote swallows it.
END = "\x7f"


class Record(NamedTuple):
    text: str
    fields: list[str] | None  # None if the quoting is broken


def escaped(character: str) -> str:
    """A character in a pattern for both Python and Java."""
    return f"\\x{ord(character):02x}" if character.isascii() else character


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str
    escape: str
    trim: bool

    def records(self, text: str) -> Iterator[Record]:
        """Parses a head. A record with a broken quote ends at its first line."""
        lines, start = text.split("\n"), 0
        if self.quote:  # Python refuses spaces after a closing quote, which Spark allows.
            text = re.sub(f"(?m)({escaped(self.quote)}) +(?={escaped(self.delimiter)}|$)", r"\1", text)
        tight = [line + "\n" for line in text.split("\n")]
        while start < len(lines):
            first = start
            reader = csv.reader(
                map(tight.__getitem__, range(first, len(lines))),
                delimiter=self.delimiter,
                quotechar=self.quote or None,
                quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
                escapechar=self.escape if self.quote and self.escape != self.quote else None,
                skipinitialspace=self.trim and self.delimiter != " ",
                strict=True,
            )
            try:
                for fields in reader:
                    yield Record("\n".join(lines[start : first + reader.line_num]), fields or [""])
                    start = first + reader.line_num
            except csv.Error:
                yield Record(lines[start], None)
                start += 1

    @property
    def padding_patterns(self) -> tuple[str, str, str]:
        """Patterns for a quoted field, a delimiter beside a space, and one that touches two unquoted values."""
        mark, quote = escaped(self.delimiter), escaped(self.quote or "\0")
        return f"{quote}[^{quote}]*{quote}", f" {mark}|{mark} ", f"[^\\s\\x00{mark}]{mark}[^\\s\\x00{mark}]"

    @property
    def options(self) -> dict[str, str]:
        """Spark's options for this dialect."""
        trims = dict.fromkeys(["ignoreLeadingWhiteSpace", "ignoreTrailingWhiteSpace"], str(self.trim))
        return {
            "sep": self.delimiter.replace("\\", "\\\\"),
            "quote": self.quote,
            "escape": self.escape,
            **trims,
        }

    @property
    def options_sql(self) -> str:
        return f"map({', '.join(literal(each) for pair in self.options.items() for each in pair)})"

    def parsed(self, record: str, width: int, spare: str = "0") -> str:
        """SQL for a struct of `width` + 1 fields: the record's, END, and `spare` empty ones.

        It is NULL for a record with no quotes or padding, which is left to `split`.
        """
        has_quote = f"contains({record}, {literal(self.quote)})" if self.quote else "false"
        if self.quote and not self.trim:  # Spark sees a quote after a space only if it trims every value.
            field = f"\\G(?: +(?={escaped(self.quote)}))?({self._field}(?:{escaped(self.delimiter)}|\\z))"
            is_spaced = f"contains({record}, {literal(' ' + self.quote)})"
            record = f"IF({is_spaced}, {substitute(record, field, '$1')}, {record})"
        schema = ", ".join(f"c{index} STRING" for index in range(width + 1))
        mark = literal(self.delimiter)
        ended = f"concat({record}, {mark}, {literal(END)}, repeat({mark}, {spare}))"
        return f"IF({self.trim} OR {has_quote}, from_csv({ended}, '{schema}', {self.options_sql}), NULL)"

    def split(self, record: str) -> str:
        """SQL for the fields of a record with no quotes or padding, and END. It takes a third of the parser's time."""
        # Java splits with no regular expression at a pattern of this form, but not at one from `escaped`.
        mark = self.delimiter if self.delimiter.isalnum() else "\\" + self.delimiter
        return f"split(concat({record}, {literal(self.delimiter + END)}), {literal(mark)})"

    # Spark's parser cannot say where a record ends or that its quotes are wrong, so one pattern for a field does.

    @property
    def _opened(self) -> str:
        """A quoted field, up to its closing quote."""
        quote, escape = escaped(self.quote), escaped(self.escape)
        return f"{quote}(?:[^{quote}{escape}]++|{escape}{quote if escape == quote else '(?s:.)'})*+"

    @property
    def _field(self) -> str:
        plain, spaces = f"[^{escaped(self.delimiter)}\\n]*+", "" if self.delimiter == " " else " *"
        if not self.quote:
            return plain
        return f"(?:{spaces}{self._opened}{escaped(self.quote)}{spaces}|(?!{spaces}{escaped(self.quote)}){plain})"

    @property
    def _record(self) -> str:
        return f"{self._field}(?:{escaped(self.delimiter)}{self._field})*+"

    def cut(self, text: str, count: int = 1) -> str:
        """SQL for the runs of `count` records in a file's text. A record with a broken quote is one line."""
        quoted = runs_of(f"{self._record}|[^\\n]*+", text, count)
        return f"IF(contains({text}, {literal(self.quote or END)}), {quoted}, {runs_of_lines(text, count)})"

    def raw_fields(self, record: str) -> str:
        """SQL for any number of fields, with their quotes. It is slow, and serves headers and messages."""
        pattern = literal(f"\\G({self._field}){escaped(self.delimiter)}")
        return f"regexp_extract_all(concat({record}, {literal(self.delimiter)}), {pattern}, 1)"

    def opens_quote(self, line: str) -> str:
        """SQL for whether a line's last quote can only be the start of a value."""
        mark = escaped(self.delimiter)
        return matches(line, f"(?:^|{mark})(?!{escaped(self.quote)}+\\s*(?:{mark}|\\z)){self._opened}\\z")

    def has_spaced_quote(self, line: str) -> str:
        """SQL for whether a value opens with a quote after a space, which Spark's reader sees only if it trims."""
        mark, quote = escaped(self.delimiter), escaped(self.quote)
        is_possible = not self.trim and self.delimiter != " "
        return f"{is_possible} AND {matches(line, f'{mark} +{quote}(?! *(?:{quote}|{mark}|$))')}"

    def is_broken(self, record: str, fields: str, fits: str) -> str:
        """SQL for whether a quote is left open, or has text after it. Spark then keeps the value's opening quote."""
        if not self.quote:
            return "false"
        keeps_quote = f"contains(concat_ws({literal(END)}, '', {fields}), {literal(END + self.quote)})"
        is_sound = matches(record, f"\\A{self._record}\\z")
        return f"({keeps_quote} OR NOT {fits}) AND NOT {is_sound}"
