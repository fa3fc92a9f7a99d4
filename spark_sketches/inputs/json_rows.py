"""Reads JSON objects, one a line or in an array, with every value as text."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from pyspark.sql import DataFrame, SparkSession

from spark_sketches.errors import InputError
from spark_sketches.inputs import records
from spark_sketches.inputs.files import File
from spark_sketches.inputs.names import candidates, fold, merge_spellings
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.parts import Field, Part
from spark_sketches.inputs.sql import bind, literal, matches, substitute
from spark_sketches.inputs.storage import Head

_SAMPLED_OBJECTS = 1000
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
# A document starts with an array, or with a line that opens an object or a value and leaves it open.
_DOCUMENT = r"\A\s*(?:\[|\{(?:[^\n]*[{\[,:])?[ \t]*\n\s*[^\s{])"


@dataclass(frozen=True)
class JsonLayout:
    encoding: str
    is_document: bool
    is_small: bool
    keys: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, file: File, head: Head, text: str, encoding: str, options: ReadOptions) -> "JsonLayout":
        is_document = bool(re.match(_DOCUMENT, text)) if options.multiline is None else options.multiline
        if is_document and file.size > records.MAX_WHOLE_FILE_BYTES:
            raise InputError(
                f"{file} is one JSON document of over {records.MAX_WHOLE_FILE_BYTES >> 20} MiB, the limit. "
                "Convert it to JSON Lines."
            )
        keys = merge_spellings(map(tuple, islice(_objects(text), _SAMPLED_OBJECTS)))
        return cls(encoding, is_document, records.is_small(file, head), tuple(keys))

    def records(self, spark: SparkSession, files: Sequence[File]) -> DataFrame:
        if not (self.is_document or self.is_small):
            return records.read_lines(spark, files, self.encoding)
        return cut_json(records.read_whole(spark, files, self.encoding), self.is_document)

    def read(self, spark: SparkSession, files: Sequence[File], options: ReadOptions) -> Part:
        return Part(parse_objects(self.records(spark, files), options), json_fields(self.keys), files)


def _objects(text: str) -> Iterator[dict[str, object]]:
    decoder = json.JSONDecoder(strict=False, parse_int=str)
    position = 0
    while (gap := _BETWEEN_OBJECTS.match(text, position)) and gap.end() < len(text):
        try:
            value, position = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError):
            position = text.find("\n{", gap.end()) + 1 or len(text)
        else:
            if isinstance(value, dict):
                yield value


def cut_json(texts: DataFrame, is_document: bool | None) -> DataFrame:
    """The records in whole files: the lines, or the one document. None decides file by file."""
    document = matches("text", _DOCUMENT) if is_document is None else str(is_document)
    # No string holds a raw line break, so this finds only the gaps between indented objects.
    joined = substitute("text", r"\}[ \t]*\n\s*\{", "},{")
    return records.numbered(texts, f"IF({document}, array({joined}), split(text, {records.NEWLINE}, -1))")


def parse_objects(lines: DataFrame, options: ReadOptions) -> DataFrame:
    """One row an object, in the map `object`."""
    # Spark stops at the end of the first value and ignores the rest; inside brackets, the rest is an error.
    opening, closing = literal("["), literal("]")
    wrapped = f"concat({opening}, record, {closing})"
    objects = "ARRAY<MAP<STRING, STRING>>"
    is_array = f"NOT startswith(record, {literal('{')}) AND " + matches("record", r"\A\s*\[")
    in_arrays = f"flatten(from_json({wrapped}, 'ARRAY<{objects}>'))"
    parsed = f"IF({is_array}, {in_arrays}, from_json({wrapped}, '{objects}'))"
    rows = bind(lines, "objects", parsed, "file", "line", "record")
    refusal = records.malformed_row(
        "not valid JSON, or not an object", "--format and --multiline set the layout, "
    )
    otherwise = (
        refusal
        if options.malformed == "fail"
        else f"IF(contains(record, {records.NEWLINE}), {refusal}, NULL)"
    )
    valid = "objects IS NOT NULL AND size(array_compact(objects)) = size(objects)"
    return rows.selectExpr("file", "line", f"explode(IF({valid}, objects, {otherwise})) AS object")


def json_fields(keys: Sequence[str]) -> list[Field]:
    """A key is found in another case or padded too, unless both spellings are columns."""
    spellings = Counter(fold(key) for key in keys)
    fields = []
    for key in keys:
        value = f"try_element_at(object, {literal(key)})"
        if spellings[fold(key)] == 1:
            alike = f"filter(map_entries(object), entry -> lower(trim(entry.key)) = {literal(fold(key))})"
            value = f"coalesce({value}, get({alike}, 0).value)"
        fields.append(Field(key, value))
    return fields


def mentions_key(text: str, key: str) -> str:
    """SQL for whether JSON text has the key anywhere."""
    spellings = {json.dumps(key.strip(), ensure_ascii=escaped)[1:-1] for escaped in (False, True)}
    quoted = ("".join(f"\\x{{{ord(letter):x}}}" for letter in spelling) for spelling in sorted(spellings))
    return matches(text, f'(?iu)" *(?:{"|".join(quoted)}) *"\\s*:')


def json_columns(seen: Sequence[str], asked: Sequence[str], elsewhere: Sequence[str]) -> tuple[str, ...]:
    """The keys seen in heads, then those asked for that are neither among them nor `elsewhere`."""
    keys = list(dict.fromkeys(seen))
    for name in asked:
        if not candidates([*keys, *elsewhere], name):
            keys.append(name)
    return tuple(keys)
