"""Boils a Spark exception down to a line."""

import re

from py4j.protocol import Py4JError, Py4JJavaError
from pyspark.errors import PySparkException

SPARK_ERRORS = (PySparkException, Py4JError)

_JAVA_EXCEPTION = re.compile(
    r"^(?:Caused by: |: )?(?:[a-z]\w*\.)+\w*(?:Exception|Error)\w*: (.+)", re.MULTILINE
)
_CAUSE_CHARACTERS = 300


def local_path(path: str) -> str:
    return re.sub("^file:/+", "/", path)


def full_text(error: BaseException) -> str:
    """The message with its Java causes, which PySpark keeps out of `str`."""
    traces = (getattr(error, name, None) for name in ("_stackTrace", "stackTrace", "_stacktrace"))
    message = (
        error.errmsg if isinstance(error, Py4JJavaError) and error.java_exception is None else str(error)
    )
    return "\n".join([message, *(trace for trace in traces if isinstance(trace, str))])


def root_cause(error: BaseException) -> str:
    """The innermost message, on one line."""
    text = full_text(error)
    causes = _JAVA_EXCEPTION.findall(text)
    cause = (causes[-1] if causes else text).strip().partition("\n")[0]
    return printable(re.sub(r"^\[[A-Z_.\d]+\] | SQLSTATE: \w+.*", "", cause)[:_CAUSE_CHARACTERS])


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
