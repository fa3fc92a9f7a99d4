"""Names a file's encoding, and has Spark decode it without ever merging two values."""

import codecs
import re

from pyspark.sql import SparkSession

from spark_sketches.errors import InputError, ParameterError, argument
from spark_sketches.spark_support.sql import fail, literal, matches, shown
from spark_sketches.spark_support.versions import is_spark_3

WIDE = {"utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE", "utf-32-le": "UTF-32LE", "utf-32-be": "UTF-32BE"}
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-32", *WIDE)
_MULTIBYTE = ("big5", "cp932", "cp949", "cp950", "euc_jp", "euc_kr", "gb18030", "gb2312", "gbk", "shift_jis")
# Windows-1252 when it is only a guess. Every byte is valid in it, so no error would show a wrong one.
_GUESSED_WINDOWS = "windows-1252"
# What Western text never holds: a common letter of UTF-8, or four different accented letters in a row.
_NOT_WESTERN = r"[\xC2-\xC5\xCE-\xD1][\x80-\xBF]|\xE2\x80|\xF0\x9F|(?!(.)\1{3})[\xA1-\xFF]{4}"


def codec_name(encoding: str) -> str:
    """Python's name for an encoding that Spark can decode."""
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        name = ""
    if name in ("utf-8-sig", "ascii"):
        return "utf-8"
    if name in (*_UNICODE, *_MULTIBYTE) or (
        re.match("cp|iso8859|koi8|mac-|tis-", name) and bytes(range(128)).decode(name, "replace").isascii()
    ):
        return name
    raise ParameterError(
        f"{argument('encoding')} {encoding!r} is unknown or not supported. Try utf-8 or windows-1252."
    )


def encoding_of(start: bytes, declared: str | None) -> str:
    """The encoding of a file that begins with `start`, with its byte order."""
    name = codec_name(declared or _detected(start) or "utf-8")
    if name in ("utf-16", "utf-32"):
        return name + ("-be" if start[:1] in (b"\0", b"\xfe") else "-le")
    return _GUESSED_WINDOWS if name == "cp1252" and not declared else name


def _detected(start: bytes) -> str | None:
    try:
        import chardet
    except ImportError:  # A zip that is shipped with --py-files brings no libraries.
        return None
    among = ["ascii", *_UNICODE, "cp1252"]
    return chardet.detect(start, max_bytes=len(start) + 1, include_encodings=among)["encoding"]


def decode_head(head: bytes, encoding: str) -> str:
    """Text to guess a layout from. Bad bytes are left for the executors, which see them all, to report."""
    return head.decode(encoding, "replace").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def java_charset(spark: SparkSession, encoding: str) -> str | None:
    """Spark's name for an encoding. None for a code page, since Spark 4 knows only Latin-1."""
    if encoding not in _MULTIBYTE:
        is_by_mark = encoding.startswith("utf-32") and not is_spark_3(spark)
        return "UTF-32" if is_by_mark else {"utf-8": "UTF-8", **WIDE}.get(encoding)
    if not is_spark_3(spark) and str(spark.conf.get("spark.sql.legacy.javaCharsets")).lower() != "true":
        raise InputError(
            f"Spark 4 decodes {encoding} only when spark.sql.legacy.javaCharsets is true. "
            "Set that, or convert the file to UTF-8."
        )
    return encoding.replace("cp", "ms")


def decoded(spark: SparkSession, raw: str, encoding: str) -> str:
    """SQL for the text in `raw`, which holds a file's bytes as they are."""
    data, charset = f"CAST({raw} AS BINARY)", java_charset(spark, encoding)
    survives_decoding = f"CAST(decode({data}, 'UTF-8') AS BINARY) = {data}"
    is_utf8 = survives_decoding if is_spark_3(spark) else f"is_valid_utf8({raw})"
    if charset == "UTF-8":
        return f"IF(NOT ({is_utf8}), {bad_bytes(charset, raw)}, {raw})"
    if charset:
        mark = "\ufeff".encode(encoding).hex() if charset == "UTF-32" else ""  # It gives the byte order.
        text, replacement = f"decode(concat(X'{mark}', {data}), '{charset}')", literal("\ufffd")
        # Spark may put U+FFFD in place of bad bytes. One that was really in the file encodes back to the same bytes.
        is_intact = f"NOT contains({text}, {replacement}) OR encode({text}, '{charset}') = {data}"
        return f"IF({is_intact}, {text}, {bad_bytes(charset, text)})"
    # A code page renames some characters of Latin-1. A byte that it leaves undefined keeps a character of its own.
    page = {
        chr(byte): bytes([byte]).decode(encoding, "ignore") or chr(0xF700 + byte) for byte in range(128, 256)
    }
    old = "".join(each for each in page if page[each] != each)
    latin = f"decode({data}, 'ISO-8859-1')"
    text = f"translate({latin}, {literal(old)}, {literal(''.join(page[each] for each in old))})"
    if encoding == _GUESSED_WINDOWS:
        refusal = bad_bytes("Windows-1252 text", latin, _NOT_WESTERN)
        text = f"IF({is_utf8} OR {matches(latin, _NOT_WESTERN)}, {refusal}, {text})"
    return f"IF(octet_length({latin}) = octet_length({raw}), {raw}, {text})"


def bad_bytes(encoding: str, text: str, sign: str = "\ufffd") -> str:
    """An expression that fails the job, and quotes `text` from just before the pattern `sign`."""
    near = f"substring({text}, greatest(regexp_instr({text}, {literal(sign)}) - 30, 1), 60)"
    return fail(
        f"{{file}} has bytes that are not {encoding}, near {{near}}. "
        f"Pass {argument('encoding')} with its real encoding, such as windows-1252, windows-1251 or utf-8.",
        near=shown(near),
    )
