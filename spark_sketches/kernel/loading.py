"""Puts the kernel's jar into the driver's JVM, and within reach of the executors."""

from pathlib import Path
from typing import Any

from spark_sketches.kernel.cache import kernel_jar
from spark_sketches.kernel.compiler import Toolchain
from spark_sketches.spark_support import artifacts

_ENTRY_CLASS = "spark_sketches.Kernel"
_JAR_PROPERTY = "spark_sketches.kernel.jar"


def load_entry_class(spark: Any) -> Any:
    jvm, loader = spark._jvm, _application_loader(spark)
    if loader.getResource(_ENTRY_CLASS.replace(".", "/") + ".class") is None:
        jar = kernel_jar(Toolchain.of_jvm(jvm, spark.version))
        served = artifacts.served_file(spark, jar.name, jar.read_bytes())
        loader.addURL(jvm.java.net.URL(served.as_uri()))
        jvm.java.lang.System.setProperty(_JAR_PROPERTY, str(served))
    # The JVM outlives a stopped SparkContext, and the next one's executors need the jar too.
    if path := jvm.java.lang.System.getProperty(_JAR_PROPERTY):
        artifacts.add_jar(spark, Path(path))
    return loader.loadClass(_ENTRY_CLASS)


def _application_loader(spark: Any) -> Any:
    """Where `--jars` puts a jar. `ADD JAR` would hide the classes from generated code on other threads."""
    found = spark._jsparkSession.sharedState().jarClassLoader()
    loader = found.getParent()
    while loader is not None:
        if loader.getClass().getName().endswith(("MutableURLClassLoader", "ChildFirstURLClassLoader")):
            found = loader
        loader = loader.getParent()
    return found
