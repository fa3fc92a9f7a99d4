"""A compiled kernel, read for sending to Spark."""

from __future__ import annotations

import hashlib
import io
import os
import zipfile
from pathlib import Path
from typing import NamedTuple

from spark_sketches.errors import ParameterError
from spark_sketches.spark_support.package import package_files

ENTRY_CLASS = "spark_sketches.Kernel"
ENTRY_FILE = "spark_sketches/Kernel.class"


def release_mark() -> str:
    """The name of an empty file in each jar of this release. Python and the kernel must agree on their calls."""
    return f"spark_sketches/release-{hashlib.sha256(repr(package_files('.scala')).encode()).hexdigest()[:16]}"


class Jar(NamedTuple):
    content: bytes
    operator_error: str  # why it was built without the operators, if it was

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Jar:
        """Raises ParameterError unless the file is an intact jar of this release."""
        try:
            content = Path(path).read_bytes()
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                names, damaged, comment = archive.namelist(), archive.testzip(), archive.comment
        except Exception as error:  # Damage makes zipfile raise many unrelated types.
            raise ParameterError(f"cannot read the jar {path}: {error}") from error
        if damaged or ENTRY_FILE not in names:
            raise ParameterError(f"{path} is not an intact jar from `spark-sketches jar`")
        if release_mark() not in names:
            raise ParameterError(f"{path} is of another release: build it again with `spark-sketches jar`")
        return cls(content, comment.decode(errors="replace"))

    @property
    def name(self) -> str:
        """Spark refuses other content under a name that it has seen."""
        return f"spark-sketches-kernel-{hashlib.sha256(self.content).hexdigest()[:20]}.jar"
