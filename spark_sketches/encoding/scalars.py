"""One Python value to its class and item."""

import datetime as dt
import struct
import sys
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from spark_sketches.encoding import value_class as classes
from spark_sketches.encoding.arrays import encode_array, from_numpy, no_equality, too_precise, too_wide
from spark_sketches.encoding.items import (
    CANONICAL_NAN,
    WORD,
    Item,
    decimal_item,
    member_bytes,
    too_many_digits,
)
from spark_sketches.encoding.value_class import ValueClass, check_nesting
from spark_sketches.encoding.wire import INT64_MAX, INT64_MIN
from spark_sketches.errors import UnsupportedValueError

EPOCH = dt.datetime(1970, 1, 1)
_UTC_EPOCH = EPOCH.replace(tzinfo=dt.timezone.utc)
_MICROSECOND = dt.timedelta(microseconds=1)


def is_null(value: object) -> bool:
    if value is None or value is np.ma.masked:
        return True
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return bool(np.isnat(value))
    if isinstance(value, pa.Scalar):
        return not value.is_valid
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)


def encode_scalar(value: Any, depth: int = 0) -> tuple[ValueClass, Item | None]:
    """The value's class and its item, which is None for NULL."""
    if isinstance(value, str):
        try:
            return classes.STRING, value.encode()
        except UnicodeEncodeError as error:
            raise UnsupportedValueError(f"a string is not valid Unicode: {error}") from None
    if isinstance(value, (bool, np.bool_)):
        return classes.BOOLEAN, int(value)
    if isinstance(value, int):
        return classes.INTEGER, _word(int(value))
    if isinstance(value, float):
        # Adding zero turns -0.0 into 0.0.
        (word,) = WORD.unpack(struct.pack("<d", value + 0.0))
        return classes.FLOAT, word if value == value else CANONICAL_NAN
    if isinstance(value, (bytes, bytearray, memoryview)):
        return classes.BINARY, bytes(value)
    if is_null(value):
        return classes.UNKNOWN, None
    if isinstance(value, Decimal):
        return classes.DECIMAL, _decimal(value)
    if isinstance(value, (dt.date, dt.time, dt.timedelta)):
        return _temporal(value)
    if isinstance(value, (np.datetime64, np.timedelta64, pa.Scalar)):
        single = pa.repeat(value, 1) if isinstance(value, pa.Scalar) else from_numpy(np.array([value]))
        value_class, items = encode_array(single, depth)
        return value_class, items[0].as_py()
    if isinstance(value, (np.integer, np.float16, np.float32, np.void)):
        return encode_scalar(value.item(), depth)
    if isinstance(value, (tuple, list)) or (isinstance(value, np.ndarray) and value.ndim):
        return _nested(value, depth)
    raise no_equality("map (dict)" if isinstance(value, dict) else type(value).__name__)


def _word(number: int) -> int:
    if not INT64_MIN <= number <= INT64_MAX:
        raise too_wide()
    return number


def _decimal(value: Decimal) -> bytes:
    sign, digits, exponent = value.as_tuple()
    if not isinstance(exponent, int):
        raise UnsupportedValueError(f"the decimal {value} is not a number that Spark can hold")
    significant = "".join(map(str, digits)).rstrip("0")
    if not significant:
        return decimal_item(0, 0)
    exponent += len(digits) - len(significant)
    if len(significant) > 38 or abs(exponent) > 38:
        raise too_many_digits()
    return decimal_item(-int(significant) if sign else int(significant), -exponent)


def _temporal(value: dt.date | dt.time | dt.timedelta) -> tuple[ValueClass, int]:
    # The pandas subclasses carry nanoseconds.
    if getattr(value, "nanosecond", 0) or getattr(value, "nanoseconds", 0):
        raise too_precise()
    if isinstance(value, dt.timedelta):
        return classes.DAY_TIME_INTERVAL, _word(value // _MICROSECOND)
    if isinstance(value, dt.datetime):
        if value.utcoffset() is None:
            return classes.TIMESTAMP_NTZ, (value - EPOCH) // _MICROSECOND
        return classes.TIMESTAMP, (value - _UTC_EPOCH) // _MICROSECOND
    if isinstance(value, dt.date):
        return classes.DATE, (value - EPOCH.date()).days
    if value.tzinfo is not None:
        raise no_equality("time with a time zone")
    return classes.TIME, (dt.datetime.combine(EPOCH, value) - EPOCH) // _MICROSECOND * 1000


def _nested(value: Any, depth: int) -> tuple[ValueClass, bytes]:
    is_struct = isinstance(value, tuple)
    check_nesting(depth, len(value) if is_struct else 0)
    members = [encode_scalar(member, depth + 1) for member in value]
    item = b"".join(member_bytes(member) for _, member in members)
    if is_struct:
        return ValueClass(classes.STRUCT_CODE, tuple(member_class for member_class, _ in members)), item
    element = classes.UNKNOWN
    for member_class, _ in members:
        element = element.admit(member_class)
    return ValueClass(classes.ARRAY_CODE, (element,)), item
