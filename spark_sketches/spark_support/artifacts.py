"""Gets jars and zips to the executors of a session whose JVM is in reach."""

import tempfile
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError

_FOLDER_PROPERTY = "spark_sketches.artifacts"


def served_file(spark: Any, name: str, content: bytes) -> Path:
    """A file among Spark's own scratch files, which last as long as its JVM.

    Spark reads an added file again for each executor that joins, so it cannot be served from a cache.
    The name must change with the content.
    """
    system = spark._jvm.java.lang.System
    # Spark refuses one name from two folders, and a JVM can outlive both its context and its Python.
    if system.getProperty(_FOLDER_PROPERTY) is None:
        system.setProperty(_FOLDER_PROPERTY, spark.sparkContext._temp_dir)
    path = Path(system.getProperty(_FOLDER_PROPERTY), name)
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as fresh:
            fresh.write(content)
        Path(fresh.name).replace(path)
    return path


def add_jar(spark: Any, jar: Path) -> None:
    context = spark.sparkContext._jsc.sc()
    if not _add_to_isolated_session(spark, "jars", jar) and jar.name not in context.listJars().mkString():
        context.addJar(jar.as_uri())


def add_python_zip(spark: Any, archive: Path) -> None:
    # Even an isolated session takes the names on its workers' path from the context.
    if archive.name not in spark.sparkContext._python_includes:
        spark.sparkContext.addPyFile(str(archive))
    _add_to_isolated_session(spark, "pyfiles", archive)


def _add_to_isolated_session(spark: Any, folder: str, path: Path) -> bool:
    """Under `spark.sql.artifact.isolation.enabled`, a session's tasks do not see what the context was given."""
    try:
        manager = spark._jsparkSession.artifactManager()
        if manager.state() is None:
            return False
    except Py4JError:  # Before Spark 4 there is no isolation.
        return False
    file, no_fragment, delete_source = spark._jvm.java.io.File, spark._jvm.scala.Option.empty(), False
    manager.addArtifact(
        file(folder, path.name).toPath(), file(str(path)).toPath(), no_fragment, delete_source
    )
    return True
