"""Compiles the kernel with the Scala compiler that is among Spark's own jars."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from spark_sketches._version import __version__
from spark_sketches.errors import EngineError

_TIMEOUT_SECONDS = 600
# The compiler runs once and briefly, so the JVM's slower, optimizing tier would not pay.
_JVM_OPTIONS = ("-Xmx1g", "-Xss8m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")


class Toolchain(NamedTuple):
    java: str
    classpath: str
    spark_version: str
    scala_version: str

    @classmethod
    def of_jvm(cls, jvm: Any, spark_version: str) -> Toolchain:
        setting = jvm.java.lang.System.getProperty
        java = str(Path(setting("java.home"), "bin", "java"))
        scala_version = jvm.scala.util.Properties.versionNumberString()
        return cls(java, setting("java.class.path"), spark_version, scala_version)

    @classmethod
    def installed(cls) -> Toolchain:
        """The Spark in SPARK_HOME, or else the one that came with pyspark."""
        home = os.environ.get("SPARK_HOME") or str(resources.files("pyspark"))
        names = " ".join(jar.name for jar in Path(home, "jars").glob("*.jar"))
        spark = re.search(r"spark-catalyst_[\d.]+-(\S+)\.jar", names)
        scala = re.search(r"scala-compiler-(\S+)\.jar", names)
        if not spark or not scala:
            raise EngineError(f"{Path(home, 'jars')} lacks Spark or its Scala compiler: set SPARK_HOME")
        return cls(find_java(), str(Path(home, "jars", "*")), spark[1], scala[1])

    def sources(self) -> dict[str, str]:
        own_version = f"Spark{min(int(self.spark_version.split('.')[0]), 4)}.scala"
        sources = {
            path.rpartition("/")[2]: text.decode()
            for path, text in package_files(".scala").items()
            if path.endswith(own_version) or "/versions/" not in path
        }
        spark = re.sub(r"[^\w.-]", "_", self.spark_version)
        sources["Build.scala"] = (
            f'package spark_sketches\nobject Build {{ val Spark = "{spark}"\n'
            f'val Description = "spark_sketches {__version__} for Spark {spark}" }}\n'
        )
        return dict(sorted(sources.items()))

    def jar_name(self) -> str:
        """Changes whenever the jar would."""
        digest = hashlib.sha256(repr((self.sources(), self.scala_version)).encode()).hexdigest()
        return f"spark-sketches-kernel-{digest[:20]}.jar"

    def compile(self, jar: Path) -> None:
        with tempfile.TemporaryDirectory() as folder:
            sources = self.sources()
            for name, text in sources.items():
                Path(folder, name).write_text(text, "utf-8")
            classpath = os.pathsep.join(os.path.abspath(entry) for entry in self.classpath.split(os.pathsep))
            compiler = [self.java, *_JVM_OPTIONS, "-cp", classpath, "scala.tools.nsc.Main"]
            try:
                result = subprocess.run(
                    [*compiler, "-usejavacp", "-nowarn", "-d", "kernel.jar", *sources],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    errors="replace",
                    timeout=_TIMEOUT_SECONDS,
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                raise EngineError(f"could not run Spark's Scala compiler: {error}") from error
            if result.returncode:
                output = (result.stdout + result.stderr).strip()[:4000]
                raise EngineError(f"the kernel did not compile against Spark {self.spark_version}:\n{output}")
            # Under spark.sql.codegen.compiler=jdk, Spark finds a package's classes through its folder's entry.
            with zipfile.ZipFile(Path(folder, "kernel.jar"), "a") as archive:
                archive.writestr("spark_sketches/", "")
            shutil.copyfile(Path(folder, "kernel.jar"), jar)


def find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on PATH"
        raise EngineError(
            f"Spark needs Java 17 or later, and there is none {where}: install it or set JAVA_HOME"
        )
    return java


def package_files(*suffixes: str) -> dict[str, bytes]:
    """This package's files by relative path. Read through importlib, as it may have been shipped as a zip."""

    def walk(folder: Any, prefix: str) -> Iterator[tuple[str, bytes]]:
        for entry in folder.iterdir():
            if entry.is_dir():
                yield from walk(entry, f"{prefix}{entry.name}/")
            elif entry.name.endswith(suffixes):
                yield prefix + entry.name, entry.read_bytes()

    return dict(sorted(walk(resources.files("spark_sketches"), "")))
