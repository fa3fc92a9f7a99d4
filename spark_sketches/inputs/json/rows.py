"""Reads JSON files whose heads the driver has seen: one object a line, or an array of them."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from pyspark.sql import DataFrame, SparkSession

from spark_sketches.errors import InputError, argument
from spark_sketches.inputs.groups import FileGroup
from spark_sketches.inputs.json.lines import read_json_lines
from spark_sketches.inputs.json.objects import DOCUMENT, cut_json, json_group, mark_documents
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.inputs.text import records
from spark_sketches.spark_support.files import File
from spark_sketches.spark_support.names import candidates, fold
from spark_sketches.spark_support.nested import split_path
from spark_sketches.spark_support.storage import MIB, Head
from spark_sketches.spark_support.versions import keeps_json_as_written

_SAMPLED_OBJECTS = 1000
_SAMPLED_DEPTH = 8
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")


class _Integer(str):
    """The digits of a JSON number, which unlike an `int` may be any number of them."""


_KINDS = {str: "string", _Integer: "number", float: "number", bool: "number", dict: "nested", list: "nested"}


@dataclass(frozen=True)
class JsonReader:
    encoding: str
    is_document: bool
    is_small: bool
    names: tuple[str, ...] = field(compare=False)
    paths: tuple[str, ...] = field(compare=False)  # of the nested keys, such as user.id
    kinds: frozenset[tuple[str, str]] = field(compare=False)  # each key, with each kind of value that it had
    wanted: Sequence[str] = field(default=(), compare=False)
    format = "json"

    @classmethod
    def of(cls, file: File, head: Head, text: str, encoding: str, options: ReadOptions) -> "JsonReader":
        is_document = bool(re.match(DOCUMENT, text)) if options.multiline is None else options.multiline
        is_one_long_line = "\n" not in text and file.size > records.MAX_RECORD_BYTES and not head.is_whole
        if is_one_long_line and not is_document:
            raise InputError(
                f"{file} has no complete line in its first {len(head.data) // MIB} MiB, the limit."
            )
        objects = list(islice(_objects(text, is_document), _SAMPLED_OBJECTS))
        if head.is_whole and not objects:
            raise InputError(
                f"{file} has no valid JSON object; it starts {text[:60]!r}. Is {argument('format')} right?"
            )
        keys = merge_spellings(map(tuple, objects))
        paths = dict.fromkeys(path for each in objects for path, _ in _members(each) if path not in each)
        kinds = {
            (key, _KINDS[type(value)]) for each in objects for key, value in each.items() if value is not None
        }
        return cls(encoding, is_document, head.is_whole, tuple(keys), tuple(paths), frozenset(kinds))

    def values(self, text: str) -> dict[str, set[str]]:
        """The strings in a file's first objects, by path."""
        values = defaultdict(set)
        for each in _objects(text, self.is_document):
            for path, value in _members(each):
                if isinstance(value, str):
                    values[path].add(value)
        return values

    def records(self, spark: SparkSession, files: Sequence[File]) -> DataFrame:
        if not (self.is_document or self.is_small):
            return records.read_lines(spark, files, self.encoding).selectExpr("*", "false AS is_document")
        texts = mark_documents(records.read_whole(spark, files, self.encoding), self.is_document)
        return records.numbered(texts, cut_json, "is_document")

    def read(self, spark: SparkSession, files: Sequence[File], options: ReadOptions) -> FileGroup:
        keys = list(dict.fromkeys(key for key, _ in self.kinds))
        outer = [(split_path(keys, name) or [name])[0] for name in self.wanted or self.names]
        spelled = ((candidates(keys, name) or [name])[0] for name in outer if candidates(self.names, name))
        needed = list(dict.fromkeys(spelled))
        # Spark's reader knows one spelling of a key, and cannot tell its strings from its numbers.
        is_regular = (
            set(keys) <= set(self.names)
            and len({"_metadata", *map(fold, self.names)}) > len(self.names)
            and all(sum(name == key for name, _ in self.kinds) == 1 for key in needed)
        )
        is_plain = self.encoding == "utf-8" and not (self.is_document or self.is_small)
        if is_regular and is_plain and options.malformed == "fail" and keeps_json_as_written(spark):
            return read_json_lines(spark, files, self.names, self.kinds, needed)
        return json_group(self.records(spark, files), self.names, files, options)


def _objects(text: str, is_document: bool) -> Iterator[dict[str, object]]:
    decoder = json.JSONDecoder(strict=False, parse_int=_Integer)
    position = 0
    while (gap := _BETWEEN_OBJECTS.match(text, position)) and gap.end() < len(text):
        try:
            value, position = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError):
            # The lines below the start of a document's object are parts of that object.
            position = len(text) if is_document else text.find("\n{", gap.end()) + 1 or len(text)
        else:
            if isinstance(value, dict):
                yield value


def _members(members: dict[str, object], above: str = "") -> Iterator[tuple[str, object]]:
    for key, value in members.items():
        yield above + key, value
        if isinstance(value, dict) and above.count(".") < _SAMPLED_DEPTH:
            yield from _members(value, f"{above}{key}.")


def merge_spellings(headers: Iterable[Sequence[str]]) -> list[str]:
    """The names in all the headers, each as the first header that has it spells it."""
    names: list[str] = []
    known: set[str] = set()
    for header in dict.fromkeys(map(tuple, headers)):
        names += [name for name in header if fold(name) not in known]
        known.update(map(fold, header))
    return names
