"""Cuts text files into decoded records on the executors.

Spark's text source hands over a file's bytes untouched, which its CSV and JSON sources do not.
Each function here gives the columns `file`, `record` and `line`, the record's number in its file.
"""

from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame, SparkSession

from spark_sketches.inputs.charsets import WIDE, decoded
from spark_sketches.inputs.files import File, strict_reader
from spark_sketches.inputs.sql import FILE_COLUMN, FILE_NAME, bind, fail, literal, shown

MIB = 1024 * 1024
MAX_WHOLE_FILE_BYTES = 256 * MIB
MAX_RECORD_BYTES = 16 * MIB
_ASSUMED_COMPRESSION = 8
_RUN = 1000

NEWLINE = literal("\n")
PLACE = f"concat_ws(', row ', {FILE_NAME}, CAST(line AS STRING))"


def small_files(files: Sequence[File]) -> set[File]:
    """The files to hold in memory whole, where a record that spans lines costs nothing extra."""
    sizes = {file: file.size * (_ASSUMED_COMPRESSION if file.compression else 1) for file in files}
    # A large input keeps every core busy at once, so each has less room.
    limit = 32 * MIB if sum(sizes.values()) <= 32 * MIB else 2 * MIB
    return {file for file, size in sizes.items() if size <= limit}


def _without_marks(text: str) -> str:
    # Files joined with `cat` have byte-order marks in the middle; DOS tools end a file with Ctrl-Z.
    return "trim(BOTH {} FROM {})".format(literal("\ufeff\x1a\r"), text)


def whole_texts(raw: DataFrame, decoding: str) -> DataFrame:
    """One row a file, with `text` in place of `record`. `raw` was read with ``wholetext``."""
    too_large = fail(
        f"{{file}} is read in one piece, and is over the limit of {MAX_WHOLE_FILE_BYTES // MIB} MiB "
        "for that. Split it into smaller files.",
        file=FILE_NAME,
    )
    text = f"IF(octet_length(value) > {MAX_WHOLE_FILE_BYTES}, {too_large}, {decoding})"
    for ending in ("\r\n", "\r", "\n\ufeff"):
        text = f"replace({text}, {literal(ending)}, {NEWLINE})"
    texts = bind(raw.selectExpr(FILE_COLUMN, "value"), "text", text, "file")
    # trim() walks every character, which is too slow for a whole file that has no mark.
    mark, end = literal("\ufeff"), literal("\x1a")
    bare = f"IF(startswith(text, {mark}), substring(text, 2), text)"
    bare = f"IF(endswith(text, {end}), replace({bare}, {end}, ''), {bare})"
    return bind(texts, "text", bare, "file")


def read_whole(spark: SparkSession, files: Sequence[File], encoding: str) -> DataFrame:
    raw = strict_reader(spark).text([file.pattern for file in files], wholetext=True)
    return whole_texts(raw, decoded(spark, "value", encoding))


def numbered(texts: DataFrame, cut: Callable[[str, int], str], *keep: str) -> DataFrame:
    """One row a record. `cut(text, n)` is SQL for the array of runs of `n` records in `text`."""
    # In two steps, because an array of all a file's records takes many times the file's size.
    runs = texts.selectExpr("file", *keep, f"posexplode({cut('text', _RUN)}) AS (run, records)")
    rows = runs.selectExpr("file", *keep, "run", f"posexplode({cut('records', 1)}) AS (position, record)")
    return rows.selectExpr("file", *keep, f"run * {_RUN} + position + 1 AS line", "record")


def runs_of(record: str, text: str, count: int) -> str:
    """SQL that cuts text into runs of `count` matches of `record`, each of which ends at a line break."""
    pattern = f"({record})\\n" if count == 1 else f"(?:(?:{record})\\n){{1,{count}}}+"
    return f"regexp_extract_all(concat({text}, {NEWLINE}), {literal(pattern)}, {int(count == 1)})"


def runs_of_lines(text: str, count: int) -> str:
    return f"split({text}, {NEWLINE}, -1)" if count == 1 else runs_of(r"[^\n]*+", text, count)


def read_lines(
    spark: SparkSession, files: Sequence[File], encoding: str, *, ordered: bool = False
) -> DataFrame:
    """One record a line, split among tasks. `line` is NULL; `ordered` adds a column to sort by, `place`."""
    reader = strict_reader(spark)
    if encoding in WIDE:
        # The separator is given as the characters whose UTF-8 bytes are the wide line feed.
        reader = reader.option("lineSep", "\n".encode(encoding).decode())
    order = ["struct(_metadata.file_block_start, monotonically_increasing_id()) AS place"] if ordered else []
    keep = ["file", "place"] if ordered else ["file"]
    raw = reader.text([file.pattern for file in files]).selectExpr(FILE_COLUMN, *order, "value")
    too_long = fail(f"{{file}} has a line over the limit of {MAX_RECORD_BYTES // MIB} MiB.", file=FILE_NAME)
    text = decoded(spark, "value", encoding)
    if encoding in WIDE:
        text = _without_marks(text)
    else:
        marks = literal("\ufeff"), literal("\x1a")
        marked = "startswith(value, {}) OR endswith(value, {})".format(*marks)
        text = f"IF({marked}, {_without_marks(text)}, {text})"
    lines = bind(raw, "record", f"IF(octet_length(value) > {MAX_RECORD_BYTES}, {too_long}, {text})", *keep)
    return lines.selectExpr(*keep, "CAST(NULL AS BIGINT) AS line", "record")


def malformed_row(problem: str, advice: str, **values: str) -> str:
    """An expression that fails the job over the current record."""
    return fail(
        f"{{place}}: {problem}: {{row}}. {advice}--malformed skip leaves such rows out.",
        place=PLACE,
        row=shown("record"),
        **values,
    )
