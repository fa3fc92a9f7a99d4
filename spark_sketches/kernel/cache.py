"""Keeps the compiled kernel in a folder that only this user can write, since the JVM will run what is there."""

import atexit
import os
import shutil
import stat
import tempfile
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from spark_sketches.kernel.compiler import Toolchain

_ENTRY_CLASS = "spark_sketches/Kernel.class"


def kernel_jar(toolchain: Toolchain) -> Path:
    """The jar for this Spark, compiled now unless an intact one is cached."""
    # No home, a read-only one or a full disk all end in the temporary folder.
    with suppress(OSError, RuntimeError):
        folder = _cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder):
            return _jar_in(folder, toolchain)
    return _jar_in(temporary_folder(), toolchain)


@cache
def temporary_folder() -> Path:
    """A private folder that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="spark-sketches-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _cache_folder() -> Path:
    if chosen := os.environ.get("SPARK_SKETCHES_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "spark_sketches").absolute()


def _is_private(path: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _jar_in(folder: Path, toolchain: Toolchain) -> Path:
    jar = folder / toolchain.jar_name()
    if not _is_intact(jar):
        with tempfile.TemporaryDirectory(dir=folder) as staging:
            fresh = Path(staging, jar.name)
            toolchain.compile(fresh)
            fresh.chmod(0o600)
            # Another driver may have finished first, and be serving its jar to executors by now.
            if not _is_intact(jar):
                fresh.replace(jar)
    return jar


def _is_intact(jar: Path) -> bool:
    try:
        with zipfile.ZipFile(jar) as archive:
            return _is_private(jar) and _ENTRY_CLASS in archive.namelist() and archive.testzip() is None
    except Exception:  # Damage makes zipfile raise many unrelated types.
        return False
