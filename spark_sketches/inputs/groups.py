"""Combines groups of files with one layout each into a table: matches names, adds partition columns, applies types."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_sketches.errors import InputError, ParameterError, argument
from spark_sketches.inputs.csv.decimals import with_decimal_point
from spark_sketches.inputs.doubts import UNTYPED, unless_rounded
from spark_sketches.inputs.numbers import whole_or_null
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.spark_support.failures import SPARK_ERRORS, root_cause
from spark_sketches.spark_support.files import File
from spark_sketches.spark_support.names import fold
from spark_sketches.spark_support.nested import field_of, split_path
from spark_sketches.spark_support.sql import (
    fail,
    identifier,
    literal,
    shown,
    substitute,
    unescape_uri,
)

# Types that widen into each other with no value changed.
_FAMILIES = (T.IntegralType, (T.FloatType, T.DoubleType), T.DecimalType)


@dataclass(frozen=True)
class Field:
    name: str
    sql: str
    type: T.DataType = field(default_factory=T.StringType)
    is_untyped: bool = False  # text of a CSV or JSON file, for which the schema gives no type
    is_json: bool = False
    decimal: str | None = None  # SQL for the decimal mark of a CSV file


@dataclass(frozen=True)
class FileGroup:
    """The rows of files that are laid out alike. `frame` has a column `file`, and those `fields` use."""

    frame: DataFrame
    fields: Sequence[Field]
    files: Sequence[File]
    is_malformed: str | None = None  # SQL that marks the rows which are to be skipped
    format: str | None = None  # of Parquet or ORC files


def declared_fields(spark: SparkSession, options: ReadOptions) -> list[T.StructField]:
    if options.schema is None:
        return []
    try:
        schema = spark.range(0).select(F.from_json(F.lit("{}"), options.schema)).schema[0].dataType
    except SPARK_ERRORS as error:
        raise ParameterError(
            f"{argument('schema')} is not like 'id BIGINT, day DATE': {root_cause(error)}"
        ) from error
    if not isinstance(schema, T.StructType):
        raise ParameterError(f"{argument('schema')} must list names and types, like 'id BIGINT, day DATE'.")
    return schema.fields


def under_new_names(group: FileGroup, former: Mapping[str, Sequence[str]]) -> FileGroup:
    """With a field for each column that it has under a former name. Any object of JSON may have either."""
    keys = group.files[0].partition_keys if group.files else ()
    present = {
        fold(each.name): each
        for each in [*(Field(key, _partition_value(key)) for key in keys), *group.fields]
    }
    for name, others in former.items():
        found = [present[fold(each)] for each in (name, *others) if fold(each) in present]
        if found and (found[0].is_json or fold(name) not in present):
            values = ", ".join(each.sql for each in (found if found[0].is_json else found[:1]))
            kept = (each for each in group.fields if fold(each.name) != fold(name))
            group = replace(group, fields=[*kept, replace(found[0], name=name, sql=f"coalesce({values})")])
    return group


def combine(
    groups: Sequence[FileGroup],
    options: ReadOptions,
    declared: Sequence[T.StructField],
    wanted: Sequence[str],
    file_column: str | None = None,
) -> DataFrame:
    """The union of the groups by column name. A column that a group lacks is NULL there.

    A last column of the name `file_column` has the URI of each row's file.
    """
    types = {fold(each.name): each.dataType for each in declared}
    groups = [_with_texts_as_columns(group) for group in groups]
    tables = [_columns(group, options, types, wanted) for group in groups]
    first: dict[str, tuple[Field, FileGroup]] = {}
    for group, table in zip(groups, tables, strict=True):
        for key, each in table.items():
            if key not in first or isinstance(first[key][0].type, T.NullType):
                first[key] = each, group
            _check_same_type(*first[key], each, group)
    frames = [
        group.frame.selectExpr(
            *(f"{table[key].sql if key in table else 'NULL'} AS c{index}" for index, key in enumerate(first)),
            *(["file"] if file_column else []),
        )
        for group, table in zip(groups, tables, strict=True)
    ]
    untyped = {key for table in tables for key, each in table.items() if each.is_untyped}
    names = [
        F.col(f"c{index}").alias(each.name, metadata={UNTYPED: True})
        if key in untyped
        else F.col(f"c{index}").alias(each.name)
        for index, (key, (each, _)) in enumerate(first.items())
    ]
    rows = reduce(lambda left, right: left.union(right), frames)
    return rows.select(*names, *([F.col("file").alias(file_column)] if file_column else []))


def _with_texts_as_columns(group: FileGroup) -> FileGroup:
    """The checks of a value name it many times, so each is worked out once, and not in all those places."""
    texts = [each.sql for each in group.fields if each.is_untyped and not each.sql.isidentifier()]
    if not texts:
        return group
    names = {sql: f"text{index}" for index, sql in enumerate(texts)}
    frame = group.frame.selectExpr("*", *(f"{sql} AS {name}" for sql, name in names.items()))
    fields = [replace(each, sql=names.get(each.sql, each.sql)) for each in group.fields]
    return replace(group, frame=frame, fields=fields)


def _columns(
    group: FileGroup, options: ReadOptions, types: dict[str, T.DataType], wanted: Sequence[str]
) -> dict[str, Field]:
    names = _distinct_names([each.name for each in group.fields], wanted)
    table = {fold(name): replace(each, name=name) for name, each in zip(names, group.fields, strict=True)}
    for key in group.files[0].partition_keys if group.files else ():
        table.setdefault(fold(key), Field(key, _partition_value(key)))

    def finished(column: Field) -> Field:
        column, target = _with_nulls(column, options.null_values), types.get(fold(column.name))
        if column.is_untyped and target is None:
            column = replace(column, sql=unless_rounded(column.sql, column.name))
        if column.decimal and (target is None or isinstance(target, T.NumericType)):
            column = replace(column, sql=with_decimal_point(column.sql, column.decimal, column.name))
        return column if target is None else _typed(replace(column, is_untyped=False), target)

    table = {key: finished(each) for key, each in table.items()}
    for path in wanted:
        if found := split_path([each.name for each in table.values()], path):
            outer = table[fold(found[0])]
            owner = f"Column {outer.name!r} of {group.files[0] if group.files else 'the table'}"
            table[fold(path)] = finished(Field(path, *field_of(outer.sql, outer.type, found[1], owner)))
    return table


def _partition_value(key: str) -> str:
    # Spark would infer a type from the folders present, so `007` could be 7 today and text tomorrow.
    spelled = "".join(f"(?:\\x{{{ord(letter):x}}}|%(?i:{ord(letter):02x}))" for letter in key)
    folder = f"regexp_extract({unescape_uri('file')}, {literal(f'.*/{spelled}=([^/]*)/')}, 1)"
    return f"nullif(nullif({unescape_uri(folder)}, '__HIVE_DEFAULT_PARTITION__'), '')"


def _with_nulls(column: Field, nulls: Sequence[str]) -> Field:
    if not nulls or not isinstance(column.type, T.StringType):
        return column
    if column.is_json:  # The JSON reader has respelled -999.0 as -999.
        nulls = [*nulls, *(re.sub(r"^(-?\d+)\.0+$", r"\1", each) for each in nulls)]
    return replace(column, sql=f"IF({column.sql} IN ({', '.join(map(literal, nulls))}), NULL, {column.sql})")


def _typed(column: Field, target: T.DataType) -> Field:
    if column.type == target:
        return column
    ddl = ddl_of(target)
    if isinstance(column.type, T.StringType) and isinstance(target, T.ArrayType | T.MapType | T.StructType):
        text = column.sql
        if column.is_json and re.search(
            "double|float", ddl
        ):  # The JSON reader has quoted its longest numbers.
            text = substitute(text, r'(?<=[:,\[])"(?=[-+\d.eE]{17})(-?\d+\.\d+(?:[eE][-+]?\d+)?)"(?!:)', "$1")
        value = f"from_json({text}, {literal(ddl)}, map('mode', 'FAILFAST'))"
    elif isinstance(target, T.IntegralType) and isinstance(column.type, T.StringType | T.FractionalType):
        value = whole_or_null(column.sql, column.type, ddl)
    else:
        value = f"try_cast({column.sql} AS {ddl})"
    refusal = fail(
        f"{{file}}: {{value}} in column {{name}} is not {{type}}. Change {argument('schema')}, "
        f"or pass it as {argument('null_values')}.",
        value=shown(f"CAST({column.sql} AS STRING)"),
        name=literal(repr(column.name)),
        type=literal(target.simpleString().upper()),
    )
    return Field(column.name, f"IF({column.sql} IS NULL, NULL, coalesce({value}, {refusal}))", target)


def ddl_of(type: T.DataType) -> str:
    """Like `simpleString`, with field names quoted."""
    if isinstance(type, T.StructType):
        return f"STRUCT<{', '.join(f'{identifier(each.name)}: {ddl_of(each.dataType)}' for each in type)}>"
    if isinstance(type, T.ArrayType):
        return f"ARRAY<{ddl_of(type.elementType)}>"
    if isinstance(type, T.MapType):
        return f"MAP<{ddl_of(type.keyType)}, {ddl_of(type.valueType)}>"
    return type.simpleString()


def _check_same_type(one: Field, its_group: FileGroup, other: Field, other_group: FileGroup) -> None:
    left, right = one.type.simpleString(), other.type.simpleString()
    widens = any(isinstance(one.type, family) and isinstance(other.type, family) for family in _FAMILIES)
    if left != right and not widens and not isinstance(other.type, T.NullType):
        here, there = (group.files[0] if group.files else "a table" for group in (its_group, other_group))
        raise InputError(
            f"Column {one.name!r} is {left} in {here} but {right} in {there}. "
            f"Give it one type with {argument('schema')}."
        )


def _distinct_names(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Names Spark can tell apart: a blank one becomes ``_c3``, a repeat ``name_2``. Wanted ones stay."""
    result = [name.strip() or f"_c{index}" for index, name in enumerate(names)]
    reserved = {fold(name) for name in result}
    taken: set[str] = set()
    for index in sorted(range(len(result)), key=lambda index: result[index] not in wanted):
        name, copy = result[index], 1
        while fold(name) in (taken if copy == 1 else taken | reserved):
            copy += 1
            name = f"{result[index]}_{copy}"
        taken.add(fold(name))
        result[index] = name
    return result
