"""The folder for what we build once and a JVM then runs. Only this user may write there."""

import os
import stat
from contextlib import suppress
from pathlib import Path


def cache_folder() -> Path | None:
    """None with no home, a read-only one, a full disk, or a folder that others can write."""
    with suppress(OSError, RuntimeError):
        chosen = os.environ.get("SPARK_SKETCHES_CACHE")
        folder = Path(
            chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "spark_sketches")
        )
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if is_private(folder):
            return folder.absolute()
    return None


def is_private(path: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
