"""Wraps the bodies of the Python SQL functions as Spark UDFs."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type
from pyspark.sql.types import DataType

from spark_sketches.spark.sql.vectorized.batch_questions import answer_batch
from spark_sketches.spark_support.versions import ARROW_UDF, why_no_arrow_udfs


def row_udf(spark: SparkSession, answer: Callable[..., Any], result: DataType) -> Any:
    """A function of one row, fed through Arrow where Spark can do that without pandas."""
    if why_no_arrow_udfs(spark):
        return F.udf(lambda *row: answer(*row), result, useArrow=False)
    arrow_type = to_arrow_type(result)

    def answer_columns(*columns: pa.Array) -> pa.Array:
        return answer_batch(answer, columns, arrow_type)

    return ARROW_UDF(answer_columns, result)


def group_udf(answer: Callable[..., Any], result: DataType) -> Any:
    """A function of a whole group's Arrow columns."""
    arrow_type = to_arrow_type(result)

    # Spark tells an aggregate from a scalar function by these annotations.
    def answer_group(*columns: pa.Array) -> Any:
        return pa.scalar(answer(*columns), arrow_type)

    return ARROW_UDF(answer_group, result)
