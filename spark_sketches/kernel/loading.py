"""Puts the kernel's jar into the driver's JVM, and within reach of the executors."""

from pathlib import Path
from typing import Any

from spark_sketches.errors import EngineError
from spark_sketches.kernel.cache import kernel_jar
from spark_sketches.kernel.compiler import Toolchain
from spark_sketches.kernel.jars import ENTRY_CLASS, ENTRY_FILE, Jar, release_mark
from spark_sketches.spark_support import artifacts

_JAR_PROPERTY = "spark_sketches.kernel.jar"


def load_entry_class(spark: Any, jar: Jar | None) -> Any:
    """From the jar that the JVM has, or else the one given, or else one compiled for it."""
    jvm, loader = spark._jvm, _application_loader(spark)
    if loader.getResource(ENTRY_FILE) is None:
        jar = jar or Jar.read(kernel_jar(Toolchain.of_jvm(jvm, spark.version)))
        served = artifacts.served_file(spark, jar.name, jar.content)
        loader.addURL(jvm.java.net.URL(served.as_uri()))
        jvm.java.lang.System.setProperty(_JAR_PROPERTY, str(served))
    if loader.getResource(release_mark()) is None:
        raise EngineError(
            "the JVM has the kernel of another release: restart it, and build any jar that it is given again "
            "with `spark-sketches jar`"
        )
    # The JVM outlives a stopped SparkContext, and the next one's executors need the jar too.
    if path := jvm.java.lang.System.getProperty(_JAR_PROPERTY):
        artifacts.add_jar(spark, Path(path))
    return loader.loadClass(ENTRY_CLASS)


def _application_loader(spark: Any) -> Any:
    """Where `--jars` puts a jar. `ADD JAR` would hide the classes from generated code on other threads."""
    found = spark._jsparkSession.sharedState().jarClassLoader()
    loader = found.getParent()
    while loader is not None:
        if loader.getClass().getName().endswith(("MutableURLClassLoader", "ChildFirstURLClassLoader")):
            found = loader
        loader = loader.getParent()
    return found
