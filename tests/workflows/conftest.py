import pytest

from spark_sketches.inputs.sql import literal


@pytest.fixture(scope="session")
def frame(spark):
    """A DataFrame of text from lines like "ann|2024-01-01", where an empty field is NULL."""

    def frame(header, *lines):
        cells = ([literal(x) if x else "CAST(NULL AS STRING)" for x in line.split("|")] for line in lines)
        values = ", ".join(f"({', '.join(row)})" for row in cells)
        return spark.sql(f"SELECT * FROM VALUES {values}").toDF(*header.split("|"))

    return frame


@pytest.fixture(scope="session")
def counts():
    """A result as {keys: estimate}, with the keys as text joined by spaces."""

    def counts(result):
        keys = result.columns.index("estimate")
        return {" ".join(map(str, row[:keys])): row.estimate for row in result.collect()}

    return counts
