"""Keeps the compiled kernel in a folder that only this user can write, since the JVM will run what is there."""

import atexit
import os
import shutil
import stat
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from spark_sketches.kernel.compiler import TIMEOUT_SECONDS, Toolchain

_ENTRY_CLASS = "spark_sketches/Kernel.class"
_POLLS_PER_SECOND = 5


def kernel_jar(toolchain: Toolchain) -> Path:
    """The jar for this Spark, compiled now unless an intact one is cached."""
    return cached_jar(toolchain.jar_name(), toolchain.compile)


def cached_jar(name: str, write: Callable[[Path], object]) -> Path:
    # No home, a read-only one or a full disk all end in the temporary folder.
    with suppress(OSError, RuntimeError):
        folder = _cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder):
            return _intact_jar(folder / name, write)
    return _intact_jar(temporary_folder() / name, write)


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


def _intact_jar(jar: Path, write: Callable[[Path], object]) -> Path:
    if _is_intact(jar):
        return jar
    with _turn_to_write(jar), tempfile.TemporaryDirectory(dir=jar.parent) as staging:
        if not _is_intact(jar):
            fresh = Path(staging, jar.name)
            write(fresh)
            fresh.chmod(0o600)
            fresh.replace(jar)
    return jar


@contextmanager
def _turn_to_write(path: Path) -> Iterator[None]:
    """Spares drivers that start together the same work. It is only a saving, since files are replaced whole."""
    lock = path.with_suffix(".lock")
    with lock.open("w") as file:
        with suppress(ImportError, OSError):  # Windows, and some network file systems, have no such locks.
            import fcntl

            for _ in range(TIMEOUT_SECONDS * _POLLS_PER_SECOND):
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(1 / _POLLS_PER_SECOND)
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def _is_intact(jar: Path) -> bool:
    try:
        with zipfile.ZipFile(jar) as archive:
            return _is_private(jar) and _ENTRY_CLASS in archive.namelist() and archive.testzip() is None
    except Exception:  # Damage makes zipfile raise many unrelated types.
        return False
