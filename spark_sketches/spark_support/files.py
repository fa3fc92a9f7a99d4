"""Turns paths, folders and globs into the list of files that Spark would read."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrameReader, SparkSession

from spark_sketches.errors import InputError
from spark_sketches.spark_support.failures import SPARK_ERRORS, local_path, root_cause
from spark_sketches.spark_support.versions import spark_context

MAX_FILES = 100_000
_COMPRESSED = re.compile(r"\.(gz|gzip|bz2|deflate|lz4|snappy|zst|zstd)$", re.IGNORECASE)
# Whatever the session says, a file that cannot be read is an error.
STRICT = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false", "recursiveFileLookup": "true"}
# Hadoop cannot name the checksum file of a local file like ``10:00.csv``, and fails trying.
_WITHOUT_CHECKSUMS = {
    "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
    "fs.file.impl.disable.cache": "true",
}


@dataclass(frozen=True)
class File:
    path: str  # as Hadoop writes it: with a scheme, and not percent-encoded
    size: int

    def __str__(self) -> str:
        return local_path(self.path)

    @property
    def is_local(self) -> bool:
        return self.path.startswith("file:") and os.path.isfile(str(self))

    @property
    def compression(self) -> str | None:
        found = _COMPRESSED.search(self.path)
        return found[1].lower() if found else None

    @property
    def extension(self) -> str:
        return os.path.splitext(_COMPRESSED.sub("", self.path))[1][1:].lower()

    @property
    def partition_keys(self) -> tuple[str, ...]:
        """The keys of the ``key=value`` folders above the file."""
        keys = re.findall(r"/([^/=]+)=[^/]*(?=/)", self.path)
        return tuple(dict.fromkeys(unquote(key) for key in keys))

    @property
    def pattern(self) -> str:
        return escape_glob(self.path)


def escape_glob(path: str) -> str:
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def anchored(spark: SparkSession, path: str) -> str:
    """A relative local path starts from Python's current folder. The JVM keeps the one that it started in."""
    path = os.path.expanduser(path)
    if os.path.isabs(path) or re.match(r"[A-Za-z][\w+.-]*:/", path) or spark_context(spark) is None:
        return path
    default = spark._jsparkSession.sessionState().newHadoopConf().get("fs.defaultFS", "file:")
    return os.path.abspath(path) if default.startswith("file:") else path


def as_pattern(spark: SparkSession, path: str) -> str:
    """A local file called ``report[1].csv`` is that file, not a glob."""
    path = anchored(spark, path)
    return escape_glob(path) if os.path.exists(path) and os.sep == "/" else path


def strict_reader(spark: SparkSession, files: Sequence[File] = ()) -> DataFrameReader:
    reader = spark.read.options(**STRICT)
    if any(file.path.startswith("file:") and ":" in os.path.basename(file.path) for file in files):
        return reader.options(**_WITHOUT_CHECKSUMS)
    return reader


def list_files(spark: SparkSession, path: str) -> list[File] | None:
    """The visible, non-empty files at or under `path`, in order; None if there is no such path."""
    if not path:
        raise InputError("An input path is empty.")
    try:
        listing = strict_reader(spark).format("binaryFile").load(as_pattern(spark, path))
        rows = listing.select("path", "length").collect()
    except SPARK_ERRORS as error:
        if isinstance(error, AnalysisException) and "PATH_NOT_FOUND" in str(error):
            return None
        raise InputError(f"Cannot list {path}: {root_cause(error)}") from error
    if len(rows) > MAX_FILES:
        raise InputError(f"{path} holds {len(rows):,} files; the limit is {MAX_FILES:,}. Read it in parts.")
    return [File(name, size) for name, size in sorted(rows) if size]
