"""Says what went wrong with an input, in a line or two."""

import re

from spark_sketches.errors import InputError, argument
from spark_sketches.inputs.columnar.validity import why_unreadable
from spark_sketches.spark_support.failures import (
    SPARK_ERRORS,
    full_text,
    local_path,
    printable,
    root_cause,
    why_the_jvm_failed,
    with_plain_path,
)
from spark_sketches.spark_support.sql import FAILURE_END, FAILURE_START

# Finds a message that our SQL raised. The query plan in the same text has it too, but not after an exception's name.
_OURS = re.compile(
    rf"(?:USER_RAISED_EXCEPTION\]|Exception:|^) ?{re.escape(FAILURE_START)}(.*?){re.escape(FAILURE_END)}",
    re.DOTALL,
)
_FILE = re.compile(
    r"(?:while reading file|read footer for file:|cannot be converted in file|Malformed ORC file) "
    r"(?:\w+\{path=)?(\S+?)[.;]?(?:\s|$)"
)
_MISSING = re.compile(r"FileNotFoundException: (?:File )?(.+?)(?: does not exist| \(No such file)")


class InputWarning(UserWarning):
    """Some rows were left out, replaced or set aside. The message says how many, and why."""


def explain_failure(error: BaseException) -> str | None:
    """A short message for an exception raised while a job read its input; None if it is about something else.

    The message names the file, the row or value, and the flag that settles it. It has no control characters.
    """
    if jvm := why_the_jvm_failed(error):
        return jvm
    if isinstance(error, InputError):
        return printable(str(error))
    message = _explain(full_text(error), error) if isinstance(error, SPARK_ERRORS) else None
    if message is None and error.__cause__ is not None:
        return explain_failure(error.__cause__)
    return message and printable(message)


def _explain(text: str, error: BaseException) -> str | None:
    if ours := _OURS.search(text):
        # A synced table records the SQL that reads numbers, so this advice cannot be added to it.
        has_comma = re.match(r"'[-+\d. ]+,\d+ *' in .* is not a (whole )?number", ours[1])
        return with_plain_path(ours[1]) + (
            f" If its comma marks a fraction, pass {argument('decimal', ',')}." if has_comma else ""
        )
    if "MALFORMED_CHARACTER_CODING" in text:
        charset = re.search(r"when performing `?decode`? with ([\w-]+)", text)
        return f"An input file has bytes that are not {charset[1] if charset else 'text'}. Pass {argument('encoding')}."
    if value := re.search(
        r"PARSE_DATETIME_BY_NEW_PARSER.*?Fail to parse ('.*?') in the new", text, re.DOTALL
    ):
        return f"The date {value[1]} does not match {argument('date_format')}."
    if record := re.search(
        r"Malformed records are detected in record parsing: (.{0,120}?)\.?$", text, re.MULTILINE
    ):
        return f"A JSON value does not fit its nested type (read as far as {record[1]}). Change {argument('schema')}."
    if cast := re.search(r"CAST_INVALID_INPUT\] The value ('.{0,120}?') .*? cast to \"(.+?)\"", text):
        return f"The text {cast[1]} is not {cast[2]}. Give its column a type in {argument('schema')}."
    named = _FILE.search(text)
    file = named and with_plain_path(named[1])
    missing = _MISSING.search(text)
    if missing or (file and "FILE_NOT_EXIST" in text):
        return f"{local_path(missing[1]) if missing else file} was moved or deleted during the job. Run it again."
    if file and "Relative path in absolute URI" in text:
        return f"{file} has a colon in its name, which Hadoop cannot open here. Rename it."
    if "TextParsingException" in text:  # Spark 3 does not say which file it was reading.
        value = re.search("content parsed=(.{0,80})", text)
        near = f", near {value[1]!r}" if value else ""
        return (
            f"{file or 'A CSV file'}: a quote is not closed, or text follows it{near}. "
            f"{argument('escape')} names the character that escapes quotes, "
            f"and {argument('quote', '')} makes them plain text."
        )
    if file and re.search("DATA_TYPE_MISMATCH|cannot be converted|ClassCastException", text):
        return f"{file} has a column of another type than the other files: {root_cause(error)}"
    if file:
        return why_unreadable(file, root_cause(error))
    if checksum := re.search(r"Checksum error: (.+?) at \d", text):
        return f"{local_path(checksum[1])} does not match the hidden .crc file beside it."
    if path := re.search(
        r"\[PATH_NOT_FOUND\] Path does not exist: (.+?)\.(?: SQLSTATE|$)", text, re.MULTILINE
    ):
        return f"No such file or folder: {local_path(path[1])}"
    return None
