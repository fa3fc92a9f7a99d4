"""Finds Java, and runs it beside Spark's own JVM."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from spark_sketches.errors import EngineError

TIMEOUT_SECONDS = 600
# These are meant for Spark's JVM. Their heap sizes, collectors and agents' ports would clash in another.
OPTION_VARIABLES = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS")


def find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on PATH"
        raise EngineError(
            f"Spark needs Java 17 or later, and there is none {where}: install it or set JAVA_HOME"
        )
    return java


def run_java(
    java: str, classpath: Iterable[str], *arguments: str, folder: Path
) -> subprocess.CompletedProcess[str]:
    """Run it in a scratch folder, and keep what it prints."""
    # In a file, since a command line holds 128 kB in one argument on Linux, and 32 kB in all on Windows.
    quoted = json.dumps(os.pathsep.join(classpath), ensure_ascii=False)
    (folder / "classpath").write_text(f"-cp {quoted}", errors="surrogateescape")
    return subprocess.run(
        [java, "@classpath", *arguments],
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name not in OPTION_VARIABLES},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=TIMEOUT_SECONDS,
    )
