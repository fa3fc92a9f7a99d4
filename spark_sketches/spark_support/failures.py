"""Boils a Spark exception down to a line."""

import re
import subprocess
import traceback
from contextlib import suppress
from urllib.parse import unquote

import pyspark
from py4j.protocol import Py4JError, Py4JJavaError, Py4JNetworkError
from pyspark.errors import PySparkException

from spark_sketches.errors import SketchError

SPARK_ERRORS = (PySparkException, Py4JError)

_JAVA_EXCEPTION = re.compile(
    r"^(?:Caused by: |: )?(?:[a-z]\w*\.)+\w*(?:Exception|Error)\w*: (.+)", re.MULTILINE
)
_CAUSE_CHARACTERS = 300
_JVM_IS_GONE = "Spark's JVM has stopped"
# Only where an exception is named, since a message may quote a row of a log that has the same words.
_OUT_OF_MEMORY = re.compile(
    r"(?:^(?:Caused by: |: |\()?|executor \w+\): )(?:java\.lang\.|org\.apache\.spark\.memory\.Spark)OutOfMemoryError"
    r"|Reason: .*exit(?:ed with)? code:? 52\b",
    re.MULTILINE,
)
_OUT_OF_MEMORY_STATUS = 52  # with which Spark ends a JVM whose heap is full
_EXIT_SECONDS = 5


def local_path(path: str) -> str:
    return re.sub("^file:/+", "/", path)


def with_plain_path(text: str) -> str:
    """If `text` starts with a URI as Spark encodes it, spells that as users do."""
    return re.sub(r"^[A-Za-z][\w+.-]*:/\S*", lambda uri: local_path(unquote(uri[0])), text)


def full_text(error: BaseException) -> str:
    """The message with its Java causes, which PySpark keeps out of `str`."""
    traces = (getattr(error, name, None) for name in ("_stackTrace", "stackTrace", "_stacktrace"))
    return "\n".join([_message(error), *(trace for trace in traces if isinstance(trace, str))])


def _message(error: BaseException) -> str:
    """`str` asks the JVM for the text of a Java exception, and the JVM may have died of it."""
    if isinstance(error, Py4JJavaError) and error.java_exception is None:
        return str(error.errmsg)
    try:
        return str(error)
    except (Py4JError, OSError):
        return _JVM_IS_GONE


def why_the_jvm_failed(error: BaseException) -> str | None:
    """If this error, or one that was being handled when it was raised, comes of a JVM that is full or dead."""
    chain = []
    each: BaseException | None = error
    while each is not None and each not in chain:
        chain.append(each)
        each = each.__cause__ or each.__context__
    texts = [full_text(each) for each in chain if isinstance(each, SPARK_ERRORS)]
    advice = "Give it more with spark.driver.memory, or on a cluster with spark.executor.memory."
    # A damaged file can ask for an array of any size, and our own errors have already named such a cause.
    if not isinstance(error, SketchError) and any(_OUT_OF_MEMORY.search(text) for text in texts):
        return f"Spark's JVM ran out of memory. {advice}"
    if not any(map(_is_lost_connection, chain)) and _JVM_IS_GONE not in texts:
        return None
    status = _exit_status_of_jvm()
    if status == _OUT_OF_MEMORY_STATUS:
        return f"Spark's JVM ran out of memory, and has stopped. {advice}"
    ending = "" if status is None else f" with status {status}"
    return f"Spark's JVM has stopped{ending}, which is most often for want of memory. {advice}"


def _is_lost_connection(error: BaseException) -> bool:
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    is_from_py4j = any(frame.f_globals.get("__package__") == "py4j" for frame in frames)
    return isinstance(error, Py4JNetworkError) or (isinstance(error, ConnectionError) and is_from_py4j)


def _exit_status_of_jvm() -> int | None:
    """Known only if Python started the JVM."""
    process = getattr(getattr(getattr(pyspark, "SparkContext", None), "_gateway", None), "proc", None)
    with suppress(subprocess.TimeoutExpired):
        return process.wait(_EXIT_SECONDS) if process else None
    return None


def root_cause(error: BaseException) -> str:
    """The innermost message, on one line."""
    text = full_text(error)
    causes = _JAVA_EXCEPTION.findall(text)
    cause = (causes[-1] if causes else text).strip().partition("\n")[0]
    return printable(
        re.sub(r"^\[[A-Z_.\d]+\] |(?: \[SketchError\])? SQLSTATE: \w+.*", "", cause)[:_CAUSE_CHARACTERS]
    )


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
