import json
import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

PROJECT = Path(__file__).parents[2]
PROGRAM = """
import spark_sketches
from pyspark.sql import SparkSession
spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", False).getOrCreate()
print(spark_sketches.__file__, spark_sketches.register(spark))
print(spark.sql("SELECT hll_count_distinct(id) FROM range(7)").first()[0])
"""


def test_the_wheel_works_in_a_new_environment_outside_the_checkout(tmp_path):
    def run(*command):
        environment = {
            name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYSPARK_PYTHON")
        }
        environment["SPARK_SKETCHES_CACHE"] = str(tmp_path / "cache")
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, PROJECT)
    wheel = next(tmp_path.glob("*-py3-none-any.whl"))
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if name.endswith((".jar", ".class"))]
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel)
    # Borrows the dependencies, to spare downloading Spark again. The checkout's own link is not followed.
    next((tmp_path / "env").glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )

    (tmp_path / "visits.csv").write_text("user\nann\nbo\nann\n")
    counted = run(python.with_name("spark-sketches"), "count", "visits.csv", "--column", "user", "--json")
    assert json.loads(counted) == {"estimate": 2, "lower": 2, "upper": 2}
    location, engine, count = run(python, "-c", PROGRAM).split()
    assert Path(location).is_relative_to(tmp_path)
    assert (engine, count) == ("kernel", "7")
