"""Items back to Python values and to text, for the sketches that keep values."""

import datetime as dt
import struct
from decimal import Decimal
from itertools import cycle
from typing import Any

import numpy as np

from spark_sketches.encoding import value_class as classes
from spark_sketches.encoding.items import WORD, Item
from spark_sketches.encoding.scalars import EPOCH
from spark_sketches.encoding.value_class import ValueClass
from spark_sketches.encoding.wire import Reader, damaged
from spark_sketches.errors import UnsupportedValueError

_FLOAT_NAMES = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}


def decode_item(item: Item, value_class: ValueClass) -> Any:
    if isinstance(item, int):
        return item if value_class == classes.INTEGER else _decode_word(item, value_class)
    if value_class == classes.BINARY:
        return item
    if value_class == classes.DECIMAL:
        if len(item) not in (9, 17):
            raise damaged("a decimal has the wrong length")
        return Decimal(f"{int.from_bytes(item[1:], 'little', signed=True)}e-{item[0]}")
    if value_class.code >= classes.ARRAY_CODE:
        return _decode_nested(item, value_class)
    if value_class.collation and not value_class.collation.startswith("UTF8_"):
        raise UnsupportedValueError(
            f"a sketch of {value_class} keeps sort keys, which cannot be turned back into text"
        )
    return item.decode(errors="backslashreplace")


def _decode_word(word: int, value_class: ValueClass) -> Any:
    if value_class == classes.FLOAT:
        return struct.unpack("<d", WORD.pack(word))[0]
    if value_class == classes.BOOLEAN:
        return bool(word)
    if value_class == classes.DAY_TIME_INTERVAL:
        return dt.timedelta(microseconds=word)
    if value_class == classes.TIME:
        return (EPOCH + dt.timedelta(microseconds=word // 1000)).time()
    if value_class not in (classes.DATE, classes.TIMESTAMP, classes.TIMESTAMP_NTZ):
        return word
    moment = np.datetime64(word, "D") if value_class == classes.DATE else np.datetime64(word, "us")
    value = moment.item()
    if not isinstance(value, dt.date):
        return moment  # Outside the years 1 to 9999, which are all that datetime has.
    if isinstance(value, dt.datetime) and value_class == classes.TIMESTAMP:
        return value.replace(tzinfo=dt.timezone.utc)
    return value


def _decode_nested(item: bytes, value_class: ValueClass) -> list[Any] | tuple[Any, ...]:
    reader = Reader(item)
    is_array = value_class.code == classes.ARRAY_CODE
    values: list[Any] = []
    for member in cycle(value_class.members) if is_array else value_class.members:
        if is_array and not reader.remaining:
            break
        if not reader.byte():
            values.append(None)
        elif member.is_word:
            values.append(_decode_word(WORD.unpack(reader.take(8))[0], member))
        else:
            values.append(decode_item(reader.take(int.from_bytes(reader.take(4), "little")), member))
    reader.finish()
    return values if is_array else tuple(values)


def value_text(value: Any) -> str:
    """A decoded value, spelled much as Spark casts it to a string. Binaries are hexadecimal."""
    if type(value) in (str, int):
        return str(value)
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return _FLOAT_NAMES.get(repr(value), repr(value))
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, bytes):
        return value.hex().upper()
    if isinstance(value, (list, tuple)):
        members = ", ".join(map(value_text, value))
        return f"[{members}]" if isinstance(value, list) else f"{{{members}}}"
    return str(value)
