"""python tests/run_on_spark_versions.py [VERSION...] [-- PYTEST_ARGUMENT...]

Runs the Spark tests on each supported Spark, in an environment of its own under .venvs/. Each kernel must write
the bytes that Python writes and read the frozen ones, so what one Spark writes, all read.
"""

import subprocess
import sys
import venv
from pathlib import Path

PROJECT = Path(__file__).parents[1]
VERSIONS = ["3.5", "4.0", "4.1", "4.2", "4.3"]
# Spark 3.5's extras hold NumPy below 2, which the newest PyArrow refuses at import.
PINS = {"3.5": ["pyarrow<21"]}


def passes(version, tests):
    folder = PROJECT / ".venvs" / f"spark-{version}"
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", ".[test]"]
    subprocess.run([*install, f"pyspark=={version}.*", *PINS.get(version, [])], cwd=PROJECT, check=True)
    print(f"Spark {version}", flush=True)
    return subprocess.run([python, "-m", "pytest", *tests], cwd=PROJECT).returncode == 0


if __name__ == "__main__":
    arguments = [*sys.argv[1:], "--"]
    split = arguments.index("--")
    tests = arguments[split + 1 : -1] or [
        "--ignore=tests/sketches",
        "--ignore=tests/encoding",
        "--numprocesses=2",
        "--dist=loadgroup",
    ]
    failed = [version for version in arguments[:split] or VERSIONS if not passes(version, tests)]
    sys.exit(f"Failed on Spark {', '.join(failed)}" if failed else 0)
