import logging

import pytest

import spark_sketches


@pytest.fixture(scope="session")
def spark(spark):
    spark_sketches.register(spark, "kernel")
    # Spark would otherwise hide a bug in our generated code behind its slower path.
    spark.conf.set("spark.sql.codegen.fallback", "false")
    logging.getLogger("SQLQueryContextLogger").disabled = True
    return spark


@pytest.fixture(scope="session")
def python_engine(spark):
    session = spark.newSession()
    assert spark_sketches.register(session, "python") == "python"
    return session
