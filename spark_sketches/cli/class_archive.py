"""Starts Spark's JVM from an archive of ready-parsed classes (HotSpot's class data sharing).

A command that finds no archive has its JVM list the classes that it loads. If it succeeds, this module runs as a
program in the background, and builds the archive for later commands.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyspark.find_spark_home import _find_spark_home

from spark_sketches.cli.jvm_options import DRIVER_OPTIONS
from spark_sketches.spark_support.cache import cache_folder, is_private
from spark_sketches.spark_support.java import OPTION_VARIABLES, find_java, run_java

_USERS_OWN_SHARING = ("-Xshare", "SharedArchiveFile", "ArchiveClassesAtExit", "DumpLoadedClassList")
_CLASS_LIST = "classes.list"
_CHECKSUM_BYTES = 4
_MAX_ARCHIVES = 3
_RETRY_SECONDS = 24 * 3600
_LOWEST_PRIORITY = 19


class ClassArchive:
    """The archive for the Java and the Spark that a new session will run on."""

    def __init__(self, scratch: Path, settings: Mapping[str, str], *, starts_jvm: bool) -> None:
        self._class_list = scratch / _CLASS_LIST
        self._path = None
        users_options = [*settings.values(), *map(os.environ.get, (DRIVER_OPTIONS, *OPTION_VARIABLES))]
        if starts_jvm and not any(
            word in str(options) for word in _USERS_OWN_SHARING for options in users_options
        ):
            with suppress(OSError):
                self._path = archive_path()

    def options(self) -> str:
        """A JVM with these options uses the archive, or lists its classes for one."""
        if self._path is None:
            return ""
        if _is_intact(self._path):
            # The JVM checks the archive against itself and its class path, and quietly does without if they differ.
            return f"{_quoted(f'-XX:SharedArchiveFile={self._path}')} -Xlog:cds*=off"
        return _quoted(f"-XX:DumpLoadedClassList={self._class_list}")

    def build_in_background(self, spark: Any) -> None:
        """If this JVM listed its classes, and no other command has begun the same archive lately."""
        if self._path is None or not self._class_list.exists():
            return
        workshop = self._path.with_suffix(".building")
        with suppress(OSError):
            if time.time() - workshop.stat().st_mtime > _RETRY_SECONDS:
                shutil.rmtree(workshop)
        with suppress(OSError):
            workshop.mkdir()  # Of commands that race, one gets past this.
            # The JVM is still writing, and may be in the middle of a line.
            lines = self._class_list.read_bytes()
            (workshop / _CLASS_LIST).write_bytes(lines[: lines.rfind(b"\n") + 1])
            setting = spark._jvm.java.lang.System.getProperty
            (workshop / "entries").write_bytes(os.fsencode(setting("java.class.path")))
            subprocess.Popen(
                [sys.executable, "-m", __name__, Path(setting("java.home"), "bin", "java"), workshop],
                cwd=Path(__file__).parents[2],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )


def archive_path() -> Path | None:
    """Its name changes whenever Java or one of Spark's jars does."""
    folder, java = cache_folder(), Path(find_java()).resolve()
    files = [java, *java.parents[1].glob("lib/modules"), *sorted(Path(_find_spark_home(), "jars").iterdir())]
    identity = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return folder and folder / f"classes-{hashlib.sha256(repr(identity).encode()).hexdigest()[:20]}.jsa"


def _quoted(option: str) -> str:
    return '"' + option.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _checksum(content: bytes | memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


def _is_intact(archive: Path) -> bool:
    """The JVM trusts an archive's content, and would crash on a damaged one. So we append a checksum."""
    try:
        content = memoryview(archive.read_bytes())
        return is_private(archive) and content[-_CHECKSUM_BYTES:] == _checksum(content[:-_CHECKSUM_BYTES])
    except OSError:
        return False


def _build(java: str, workshop: Path) -> None:
    """A failure leaves the workshop standing, empty, which puts off the next attempt."""
    fresh = workshop / "fresh.jsa"
    try:
        classpath = os.fsdecode((workshop / "entries").read_bytes()).split(os.pathsep)
        options = (
            "-Xshare:dump",
            f"-XX:SharedClassListFile={_CLASS_LIST}",
            f"-XX:SharedArchiveFile={fresh.name}",
        )
        run_java(java, classpath, "-Xmx1g", *options, folder=workshop).check_returncode()
        fresh.chmod(0o600)
        checksum = _checksum(fresh.read_bytes())
        with fresh.open("ab") as file:
            file.write(checksum)
        fresh.replace(workshop.with_suffix(".jsa"))
    finally:
        for leftover in workshop.iterdir():
            leftover.unlink()
    archives = sorted(workshop.parent.glob("classes-*.jsa"), key=lambda archive: archive.stat().st_mtime)
    for old in archives[:-_MAX_ARCHIVES]:
        old.unlink()
    workshop.rmdir()


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(_LOWEST_PRIORITY)
    _build(sys.argv[1], Path(sys.argv[2]))
