import json
import shlex
from typing import NamedTuple

import pytest

from spark_sketches.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def objects(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def spark(spark):
    """A command borrows the active session, which is the last one that `createDataFrame` was called on."""
    spark.createDataFrame([], "unused INT")
    return spark


@pytest.fixture
def cli(capsys, tmp_path):
    """Runs a command line in this process. `@` stands for the test's folder."""

    def cli(line):
        status = main([word.replace("@", str(tmp_path)) for word in shlex.split(line)])
        return Outcome(status, *capsys.readouterr())

    return cli


@pytest.fixture
def visits(tmp_path):
    (tmp_path / "in").mkdir()
    path = tmp_path / "in" / "visits.csv"
    path.write_text(
        "user,site,seen\nann,007,2024-01-01\nbo,007,2024-01-01\nann,7,2024-01-03\ncy,7,2024-01-03\n"
    )
    return path
