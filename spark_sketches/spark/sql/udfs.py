"""Wraps the bodies of the Python SQL functions as Spark UDFs."""

from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type

from spark_sketches.spark.sql.registry import Function
from spark_sketches.spark.sql.vectorized.batch_questions import answer_batch
from spark_sketches.spark.tracebacks import failing_briefly
from spark_sketches.spark_support.versions import ARROW_UDF, why_no_arrow_udfs


def as_udf(spark: SparkSession, function: Function) -> Any:
    """Fed through Arrow where Spark can do that without pandas, and where there is a column to feed."""
    bind, body, arrow_type = function.signature.bind, function.body, to_arrow_type(function.result)

    @failing_briefly
    def answer_row(*row: Any, **named: Any) -> Any:
        return body(*bind(row, named).values())

    @failing_briefly
    def answer_columns(*columns: pa.Array, **named: pa.Array) -> pa.Array:
        return answer_batch(body, list(bind(columns, named).values()), arrow_type)

    # Spark tells an aggregate from a scalar function by the annotations.
    @failing_briefly
    def answer_group(*columns: pa.Array, **named: pa.Array) -> Any:
        return pa.scalar(body(**bind(columns, named)), arrow_type)

    if why_no_arrow_udfs(spark) or not function.signature.arguments:
        return F.udf(answer_row, function.result, useArrow=False)
    return ARROW_UDF(answer_group if function.is_aggregate else answer_columns, function.result)
