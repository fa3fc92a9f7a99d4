"""Sends this package to the executors, so that it need not be installed there."""

import hashlib
import io
import threading
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakSet

from pyspark.sql import SparkSession

from spark_sketches.kernel.cache import temporary_folder
from spark_sketches.spark_support.package import package_files
from spark_sketches.spark_support.versions import spark_context

_SHIPPED: WeakSet[Any] = WeakSet()
_SHIPPING = threading.Lock()


def ship_package(spark: SparkSession) -> None:
    context = spark_context(spark)
    receiver = context or spark
    with _SHIPPING:
        if receiver in _SHIPPED:
            return
        if context is not None:
            context.addPyFile(str(_package_zip()))
        else:
            # A platform that takes no artifacts may have the package installed. If not, the import says so.
            with suppress(Exception):
                spark.addArtifact(str(_package_zip()), pyfile=True)
        _SHIPPED.add(receiver)


@cache
def _package_zip() -> Path:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in package_files(".py", ".scala").items():
            archive.writestr(zipfile.ZipInfo(f"spark_sketches/{name}"), data, zipfile.ZIP_DEFLATED)
    path = temporary_folder() / f"spark_sketches-{hashlib.sha256(content.getvalue()).hexdigest()[:16]}.zip"
    path.write_bytes(content.getvalue())
    return path
