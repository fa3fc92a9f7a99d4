from collections import Counter

import pytest

from spark_sketches.inputs import explain_failure


@pytest.fixture
def write(tmp_path):
    """Writes text (as UTF-8) or bytes under the test's folder, and gives the path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write


@pytest.fixture
def failure():
    """Runs an action that must fail, and gives the message a user would see."""

    def failure(action):
        try:
            action()
        except Exception as error:
            message = explain_failure(error)
            if message is None:
                raise
            assert message.isprintable()
            assert len(message) < 600
            return message
        pytest.fail("the action did not fail")

    return failure


@pytest.fixture
def as_large(monkeypatch):
    """Sends every file longer than its head down the paths that large files take."""
    monkeypatch.setattr("spark_sketches.inputs.batch.small_files", lambda spark, files: set())


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return str(tmp_path / "in")


@pytest.fixture
def drain(spark, tmp_path):
    """Runs a stream over the files now present, from its checkpoint, and gives all its rows so far."""

    def drain(frame):
        writer = frame.writeStream.option("checkpointLocation", str(tmp_path / "checkpoint"))
        writer.trigger(availableNow=True).start(str(tmp_path / "out"), format="parquet").awaitTermination()
        return Counter(map(tuple, spark.read.parquet(str(tmp_path / "out")).collect()))

    return drain
