"""Cuts text files into decoded records on the executors.

Spark's text source hands over a file's bytes untouched, so a record can be checked and quoted after it is parsed.
Each function here gives the columns `file`, `record` and `line`, the record's number in its file.
"""

import re
from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame, SparkSession

from spark_sketches.errors import argument
from spark_sketches.inputs.text.encodings import WIDE, decoded
from spark_sketches.spark_support.files import File, strict_reader
from spark_sketches.spark_support.sql import (
    FILE_COLUMN,
    bind,
    fail,
    let,
    literal,
    shown,
)
from spark_sketches.spark_support.storage import MIB

MAX_RECORD_BYTES = 16 * MIB
_ASSUMED_COMPRESSION = 8
# Heap needed for each byte of a file that is held whole: Spark copies a row at every step, and two tasks run at once.
_MEMORY_PER_BYTE = 48
RUN_RECORDS = 1000

NEWLINE = literal("\n")
NO_LINE = "CAST(NULL AS BIGINT) AS line"
PLACE = "concat_ws(', row ', file, CAST(line AS STRING))"


def small_files(spark: SparkSession, files: Sequence[File]) -> set[File]:
    """The files to hold in memory whole, where a record that spans lines costs nothing extra."""
    sizes = {file: file.size * (_ASSUMED_COMPRESSION if file.compression else 1) for file in files}
    # A large input keeps every core busy at once, so each has less room.
    room = min(32 * MIB, whole_file_limit(spark))
    limit = room if sum(sizes.values()) <= room else 2 * MIB
    return {file for file, size in sizes.items() if size <= limit}


def is_local_mode(spark: SparkSession) -> bool:
    return bool(re.fullmatch(r"local(\[.*\])?", str(spark.conf.get("spark.master", ""))))


def whole_file_limit(spark: SparkSession) -> int:
    """The largest file that a task may hold in one piece: a share of its JVM's memory."""
    memory = str(
        spark.conf.get(f"spark.{'driver' if is_local_mode(spark) else 'executor'}.memory", "1g")
    ).lower()
    size = re.match(r"(\d+)([kmgt]?)", memory.strip())
    heap = int(size[1]) * 1024 ** ("kmgt".index(size[2] or "m") + 1) if size else 1024 * MIB
    return int(min(heap // _MEMORY_PER_BYTE, 1024 * MIB))


def too_large(file: object, limit: int) -> str:
    return (
        f"{file} must be read in one piece, and is over the limit of {limit // MIB} MiB for that. "
        f"Split it, or give Spark at least {_MEMORY_PER_BYTE} times its size in memory."
    )


def too_long(file: object) -> str:
    return f"{file} has a line over the limit of {MAX_RECORD_BYTES // MIB} MiB."


def whole_texts(raw: DataFrame, encoding: str) -> DataFrame:
    """One row a file, with `text` in place of `record`. `raw` was read with ``wholetext``."""
    limit, decoding = whole_file_limit(raw.sparkSession), decoded(raw.sparkSession, "value", encoding)
    refusal = too_large("{file}", limit)
    # A filter on metadata alone runs before the file is opened. A compressed file's real size is checked after reading.
    on_disk = fail(refusal, file="_metadata.file_path")
    raw = raw.where(f"coalesce(IF(_metadata.file_size > {limit}, {on_disk}, NULL), true)")
    text = f"IF(octet_length(value) > {limit}, {fail(refusal)}, {decoding})"
    for ending in ("\r\n", "\r", "\n\ufeff"):
        text = f"replace({text}, {literal(ending)}, {NEWLINE})"
    mark, end = literal("\ufeff"), literal("\x1a")
    bare = f"IF(startswith(text, {mark}), substring(text, 2), text)"
    bare = f"IF(endswith(text, {end}), replace({bare}, {end}, ''), {bare})"
    return bind(raw.selectExpr(FILE_COLUMN, "value"), "text", let("text", text, bare), "file")


def read_whole(spark: SparkSession, files: Sequence[File], encoding: str) -> DataFrame:
    raw = strict_reader(spark, files).text([file.pattern for file in files], wholetext=True)
    return whole_texts(raw, encoding)


def numbered(texts: DataFrame, cut: Callable[[str, int], str], *keep: str) -> DataFrame:
    """One row a record. `cut(text, n)` is SQL for the array of runs of `n` records in `text`."""
    # In two steps, because an array of all a file's records takes many times the file's size.
    runs = texts.selectExpr("file", *keep, f"posexplode({cut('text', RUN_RECORDS)}) AS (run, records)")
    rows = runs.selectExpr("file", *keep, "run", f"posexplode({cut('records', 1)}) AS (position, record)")
    return rows.selectExpr("file", *keep, f"run * {RUN_RECORDS} + position + 1 AS line", "record")


def runs_of(record: str, text: str, count: int) -> str:
    """SQL that cuts text into runs of `count` matches of `record`, each of which ends at a line break."""
    pattern = f"({record})\\n" if count == 1 else f"(?:(?:{record})\\n){{1,{count}}}+"
    return f"regexp_extract_all(concat({text}, {NEWLINE}), {literal(pattern)}, {int(count == 1)})"


def runs_of_lines(text: str, count: int) -> str:
    return f"split({text}, {NEWLINE}, -1)" if count == 1 else runs_of(r"[^\n]*+", text, count)


def raw_lines(spark: SparkSession, files: Sequence[File], encoding: str) -> DataFrame:
    reader = strict_reader(spark, files)
    if encoding in WIDE:
        # The separator is given as the characters whose UTF-8 bytes are the wide line feed.
        reader = reader.option("lineSep", "\n".encode(encoding).decode())
    return reader.text([file.pattern for file in files])


def read_lines(spark: SparkSession, files: Sequence[File], encoding: str) -> DataFrame:
    """One record a line, split among tasks."""
    raw, refusal = (
        raw_lines(spark, files, encoding).selectExpr(FILE_COLUMN, "value"),
        fail(too_long("{file}")),
    )
    return unnumbered(
        raw, f"IF(octet_length(value) > {MAX_RECORD_BYTES}, {refusal}, {decoded(spark, 'value', encoding)})"
    )


def unnumbered(rows: DataFrame, text: str) -> DataFrame:
    """The SQL `text` as each row's record, with NULL for `line`."""
    # Files joined with `cat` have byte-order marks in the middle; DOS tools end a file with Ctrl-Z.
    mark, end, wide_return = map(literal, "\ufeff\x1a\r")
    is_marked = f"startswith(text, {mark}) OR endswith(text, {end}) OR endswith(text, {wide_return})"
    record = f"IF({is_marked}, btrim(text, concat({mark}, {end}, {wide_return})), text) AS record"
    return bind(rows, "text", text, "file").selectExpr("file", NO_LINE, record)


def malformed_row(problem: str, advice: str, record: str = "record", **values: str) -> str:
    """An expression that fails the job over the current record."""
    return fail(
        f"{{place}}: {problem}: {{row}}. {advice}{argument('malformed', 'skip')} leaves such rows out.",
        place=PLACE,
        row=shown(record),
        **values,
    )
