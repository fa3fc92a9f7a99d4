"""Reads Parquet's nanosecond times, which pandas writes and Spark has no type for.

Spark refuses to infer such a file's schema, but reads the times as BIGINT if it is given one that says so.
"""

import pyarrow as pa
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from spark_sketches.spark_support.sql import identifier, literal

_IS_INSTANT = "spark_sketches.nanoseconds_since_utc_epoch"
_UNLIKE_ARROW: dict[pa.DataType, T.DataType] = {
    pa.null(): T.IntegerType(),
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
}


def schema_with_longs(fields: pa.Schema | pa.StructType) -> T.StructType:
    """The schema that Spark would infer, with each nanosecond time as a marked BIGINT."""
    return T.StructType(
        [
            T.StructField(
                each.name,
                _spark_type(each.type),
                metadata={_IS_INSTANT: each.type.tz is not None} if _is_nanoseconds(each.type) else None,
            )
            for each in fields
        ]
    )


def _is_nanoseconds(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) and kind.unit == "ns")


def _spark_type(kind: pa.DataType) -> T.DataType:
    if _is_nanoseconds(kind) or pa.types.is_duration(kind):
        return T.LongType()
    if isinstance(kind, pa.BaseExtensionType):
        return _spark_type(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return _spark_type(kind.value_type)
    if pa.types.is_struct(kind):
        return schema_with_longs(kind)
    if pa.types.is_map(kind):
        return T.MapType(_spark_type(kind.key_type), _spark_type(kind.item_type))
    if hasattr(kind, "value_type"):  # the several kinds of list
        return T.ArrayType(_spark_type(kind.value_type))
    return _UNLIKE_ARROW.get(kind) or from_arrow_type(kind, prefer_timestamp_ntz=True)


def is_nanoseconds(field: T.StructField) -> bool:
    return _IS_INSTANT in field.metadata


def as_times(value: str, field: T.StructField) -> tuple[str, T.DataType]:
    """The SQL and the type of a column, with its marked BIGINTs as times, to the microsecond."""
    if is_nanoseconds(field):
        micros = f"(({value} - pmod({value}, 1000)) DIV 1000)"
        if field.metadata[_IS_INSTANT]:
            return f"timestamp_micros({micros})", T.TimestampType()
        return (
            f"(TIMESTAMP_NTZ'1970-01-01 00:00:00' + INTERVAL '0.000001' SECOND * {micros})",
            T.TimestampNTZType(),
        )
    if isinstance(field.dataType, T.StructType) and _IS_INSTANT in field.dataType.json():
        members = {each.name: as_times(f"{value}.{identifier(each.name)}", each) for each in field.dataType}
        listed = ", ".join(f"{literal(name)}, {sql}" for name, (sql, _) in members.items())
        kind = T.StructType([T.StructField(name, kind) for name, (_, kind) in members.items()])
        return f"IF({value} IS NULL, NULL, named_struct({listed}))", kind
    return value, field.dataType
