"""Compiles the whole kernel against the installed Spark, with warnings as errors."""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from spark_sketches import EngineError
from spark_sketches.kernel.cache import cached_jar
from spark_sketches.kernel.compiler import Toolchain

STRICT = ("-deprecation", "-feature", "-unchecked", "-Xlint", "-Xfatal-warnings")

if __name__ == "__main__":
    toolchain = Toolchain.installed()
    # Scala 2.12 calls a private object unused once it has inlined its constants.
    lenience = ["-Ywarn-unused:imports,locals,-privates"] if toolchain.scala_version < "2.13" else []
    with tempfile.TemporaryDirectory() as folder:
        jar = Path(folder, "kernel.jar")
        try:
            toolchain.run_compiler(toolchain.sources(), jar, *STRICT, *lenience)
        except EngineError as error:
            sys.exit(str(error))
        # The tests that follow then need not compile it again.
        cached_jar(toolchain.jar_name(), partial(shutil.copyfile, jar))
