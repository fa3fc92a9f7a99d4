"""Reads large files of JSON Lines with Spark's JSON reader, which is several times as fast as `from_json`.

From Spark 4 on, it gives a number or a nested value as it is written, but does not say that it was no string. So the
heads of the files say what each key holds: `kinds` has pairs of a key and string, number or nested.
"""

from collections.abc import Collection, Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from spark_sketches.errors import argument
from spark_sketches.inputs.groups import FileGroup
from spark_sketches.inputs.json.objects import (
    REAL_NUMBER,
    bad_line,
    json_field,
    objects_in,
    respelled,
    spelled_number,
)
from spark_sketches.inputs.text.encodings import decoded
from spark_sketches.inputs.text.records import NO_LINE, unnumbered
from spark_sketches.spark_support.files import File, strict_reader
from spark_sketches.spark_support.names import candidates, fold, fold_sql
from spark_sketches.spark_support.nested import JSON_OBJECT, json_value
from spark_sketches.spark_support.sql import FILE_COLUMN, bind, fail, interpreted, literal, matches, shown

_CORRUPT, _ABSENT = "_spark_sketches_corrupt", "_spark_sketches_absent"
# A double spells such a fraction just so, less its last zeros.
_PLAIN_FRACTION = r"^-?(?:[1-9]\d{0,6}\.|0\.(?=0{0,2}[1-9]))\d+$"
# The code that spells a number is long, and the loop over rows has room for that of this many columns.
_COMPILED_NUMBERS = 2


def read_json_lines(
    spark: SparkSession,
    files: Sequence[File],
    keys: Sequence[str],
    kinds: Collection[tuple[str, str]],
    needed: Sequence[str],
) -> FileGroup:
    paths, places = [file.pattern for file in files], {key: f"c{index}" for index, key in enumerate(keys)}
    schema = T.StructType([T.StructField(name, T.StringType()) for name in [*keys, _CORRUPT, _ABSENT]])
    raw = strict_reader(spark, files).json(paths, schema, columnNameOfCorruptRecord=_CORRUPT)
    names = [*places.values(), "corrupt", "absent", "file", "line"]
    raw = raw.selectExpr("*", FILE_COLUMN, NO_LINE).toDF(*names)
    # Spark refuses a query that reads only the corrupt column.
    is_blank = matches("coalesce(absent, corrupt)", r"\A[\s\x1a\ufeff]*\z")
    verdict = f"CASE WHEN corrupt IS NULL THEN array(true) WHEN NOT {is_blank} THEN {bad_line('corrupt')} END"
    rows = raw.selectExpr("*", f"explode({verdict}) AS is_valid")
    seen = {key: {kind for name, kind in kinds if name == key} for key in keys}
    compiled = [key for key in needed if seen[key] == {"number"}][:_COMPILED_NUMBERS]
    values = []
    for key, place in places.items():
        value = place if seen[key] == {"string"} else _in_one_spelling(place, seen[key], key in compiled)
        for outer in candidates(keys, key.partition(".")[0]) if "." in key else ():
            inner = json_value(f"map({literal(outer)}, {respelled(places[outer])})", key)
            value = f"coalesce({value}, {inner})"
        # Each column depends on the check too, so that no filter on it can drop a malformed row first.
        values.append(f"IF(is_valid, {value}, corrupt) AS {place}")
    rows, watch = rows.selectExpr("file", *values), _refusals(strict_reader(spark, files).text(paths), needed)
    # No filter can come before this check either, since its result is in every column.
    rows = rows.union(watch.selectExpr(*["refusal"] * (len(keys) + 1)))
    fields = [json_field(key, place) for key, place in places.items()]
    return FileGroup(rows, fields, files)


def _in_one_spelling(value: str, kinds: set[str], is_compiled: bool) -> str:
    """SQL that spells a number or a nested value as `json_group` does. The first two cases only save time."""

    def lacks(*texts: str) -> str:
        return " AND ".join(f"NOT contains({value}, '{text}')" for text in texts)

    is_short = f"octet_length({value}) < 10 AND NOT endswith({value}, '0') AND {lacks('0.000')}"
    is_plain = f"{value} < ':' AND {lacks('e', 'E')} AND ({lacks('.')} OR {is_short})"

    def otherwise(text: str) -> str:
        as_object = "concat({}, {}, {})".format(literal('{"v":'), text, literal("}"))
        nested = f"coalesce(from_json({respelled(as_object)}, '{JSON_OBJECT}')['v'], {text})"
        return f"IF({matches(text, REAL_NUMBER)}, {spelled_number(text)}, {text if kinds == {'number'} else nested})"

    return f"""CASE WHEN {value} IS NULL OR {is_plain} THEN {value}
        WHEN {matches(value, _PLAIN_FRACTION)} THEN rtrim('.', rtrim('0', {value}))
        ELSE {otherwise(value) if is_compiled else interpreted("written", value, otherwise("written"))} END"""


def _refusals(lines: DataFrame, keys: Sequence[str]) -> DataFrame:
    """No rows. It fails at what Spark's reader would pass over: a second object in a line, or a respelled key."""

    def has(*texts: str) -> str:
        return f"({' OR '.join(f'contains(value, {literal(text)})' for text in texts)})"

    # Only the few lines that these quick tests pick are parsed again.
    has_inner_end = f"contains(substring(binary(value), 1, octet_length(value) - 1), binary({literal('}')}))"
    has_next, has_listed = has("}{", "} {", "}\t{", "}\ufeff{"), has("},{", "}, {")
    signs = [
        f"NOT endswith(value, {literal('}')})",
        f"{has_inner_end} AND ({has_next} OR NOT {has('[')} AND {has_listed})",
        *(
            f"IF({has(quoted)}, false, contains(lower(value), {literal(quoted.lower())}))"
            for quoted in (f'"{key}"' for key in keys)
        ),
    ]
    # Unlike the column _metadata, input_file_name costs nothing in the lines that are not picked.
    picked = lines.where(" OR ".join(signs)).selectExpr("input_file_name() AS file", "value")
    picked = unnumbered(picked, decoded(lines.sparkSession, "value", "utf-8"))
    picked = picked.selectExpr("*", f"explode(coalesce({objects_in('record')}, {bad_line()})) AS object")
    spellings = ", ".join(f"{literal(fold(key))}, {literal(key)}" for key in keys)
    key = f"try_element_at(map({spellings}), {fold_sql('name', keys)})" if keys else "string(NULL)"
    missed = f"array_except(array_compact(transform(map_keys(object), name -> {key})), map_keys(object))"
    refusal = fail(
        "{file} spells the key '{key}' in another way than at its start: {row}. "
        f"Spell it one way, or pass {argument('malformed', 'skip')}, whose slower reader matches both.",
        row=shown("record"),
    )
    return bind(picked.selectExpr("*", f"explode({missed}) AS key"), "refusal", f"string({refusal})")
