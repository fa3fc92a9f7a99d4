"""Sends this package to the executors, so that it need not be installed there."""

import hashlib
import io
import tempfile
import threading
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from weakref import WeakSet

from pyspark.sql import SparkSession

from spark_sketches.spark_support import artifacts
from spark_sketches.spark_support.package import package_files
from spark_sketches.spark_support.versions import spark_context

_SHIPPED: WeakSet[SparkSession] = WeakSet()
_SHIPPING = threading.Lock()


def ship_package(spark: SparkSession) -> None:
    with _SHIPPING:
        if spark in _SHIPPED:
            return
        name, content = package_zip()
        if spark_context(spark) is not None:
            artifacts.add_python_zip(spark, artifacts.served_file(spark, name, content))
        else:
            # A platform that takes no artifacts may have the package installed. If not, the import says so.
            with suppress(Exception), tempfile.TemporaryDirectory() as folder:
                Path(folder, name).write_bytes(content)
                spark.addArtifact(str(Path(folder, name)), pyfile=True)
        _SHIPPED.add(spark)


@cache
def package_zip() -> tuple[str, bytes]:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in package_files(".py", ".scala").items():
            archive.writestr(zipfile.ZipInfo(f"spark_sketches/{name}"), data, zipfile.ZIP_DEFLATED)
    content = buffer.getvalue()
    return f"spark_sketches-{hashlib.sha256(content).hexdigest()[:16]}.zip", content
