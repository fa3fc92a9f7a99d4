"""Runs Python on Spark's workers with nothing more installed or set than this package asks for."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

# PythonEvalType's own module differs between versions.
from pyspark.sql.udf import PythonEvalType, UserDefinedFunction  # type: ignore[attr-defined]

from spark_sketches.spark_support import versions

_SPARKS_DEFAULT_PYTHON = "python3"
_CHOOSING_PYTHON = threading.RLock()


@contextmanager
def drivers_python(spark: SparkSession) -> Iterator[None]:
    """Functions defined in here run in this interpreter, if Spark is local and the user has named no other.

    Spark's default is the first `python3` on PATH, which in a virtual environment that is not activated has
    none of our libraries. The user's own functions keep that default.
    """
    context = versions.spark_context(spark)
    if context is None or not context.master.startswith("local") or "PYSPARK_PYTHON" in os.environ:
        yield
        return
    with _CHOOSING_PYTHON:
        before = context.pythonExec
        if before == _SPARKS_DEFAULT_PYTHON and sys.executable:
            context.pythonExec = sys.executable
        try:
            yield
        finally:
            context.pythonExec = before


def map_in_arrow(df: DataFrame, function: Callable[[Any], Any], schema: StructType) -> DataFrame:
    """`df.mapInArrow`, which in most versions asks for pandas and then makes no use of it."""
    spark = df.sparkSession
    with drivers_python(spark):
        try:
            return df.mapInArrow(function, schema)
        except ImportError:
            if versions.spark_context(spark) is None:
                raise
        udf = UserDefinedFunction(function, schema, evalType=PythonEvalType.SQL_MAP_ARROW_ITER_UDF)
        call: Any = udf(*(df[name] for name in df.columns))._jc
        is_barrier, profile = False, None
        if versions.is_spark_3(spark):
            return DataFrame(df._jdf.pythonMapInArrow(call.expr(), is_barrier), spark)
        return DataFrame(df._jdf.mapInArrow(call, is_barrier, profile), spark)
