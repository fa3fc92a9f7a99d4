import os
import shlex
import subprocess

from spark_sketches.cli.jvm_options import DRIVER_OPTIONS, SHORT_RUN, driver_options, is_short_run
from spark_sketches.spark_support.java import find_java


def test_only_a_few_small_files_make_a_short_run(tmp_path):
    file = tmp_path / "three megabytes.csv"
    file.write_bytes(bytes(3_000_000))
    assert is_short_run([str(file)])
    for inputs in ([file, file], [tmp_path], [file, tmp_path / "*.csv"], ["db.table"]):
        assert not is_short_run(map(str, inputs))


def test_the_users_own_options_prevail_and_are_put_back(monkeypatch):
    def highest_tier():
        with driver_options(SHORT_RUN):
            line = [find_java(), *shlex.split(os.environ[DRIVER_OPTIONS]), "-XX:+PrintFlagsFinal", "-version"]
        words = subprocess.run(line, capture_output=True, text=True, check=True).stdout.split()
        return words[words.index("TieredStopAtLevel") + 2]

    monkeypatch.delenv(DRIVER_OPTIONS, raising=False)
    assert (highest_tier(), os.environ.get(DRIVER_OPTIONS)) == ("1", None)
    monkeypatch.setenv(DRIVER_OPTIONS, "-XX:TieredStopAtLevel=4")
    assert (highest_tier(), os.environ[DRIVER_OPTIONS]) == ("4", "-XX:TieredStopAtLevel=4")
