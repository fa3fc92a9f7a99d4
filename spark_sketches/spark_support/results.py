"""Works out a DataFrame now, and keeps it where the loss of an executor does no harm."""

import warnings
from collections.abc import Callable

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from spark_sketches.spark_support.failures import SPARK_ERRORS
from spark_sketches.spark_support.versions import spark_context, to_arrow

MAX_DRIVER_ROWS = 2_000_000
_TRIES = 3
# As Java objects, times would pass through the Julian calendar, which lacks ten days of 1582.
_AS_NUMBERS: dict[T.DataType, tuple[str, str]] = {
    T.DateType(): ("unix_date", "date_from_unix_date"),
    T.TimestampType(): ("unix_micros", "timestamp_micros"),
}


def materialized(compute: Callable[[], DataFrame]) -> DataFrame:
    """The result of `compute`, which may use local checkpoints and is run again if an executor dies with one."""
    for _ in range(_TRIES - 1):
        try:
            return _kept(compute())
        except SPARK_ERRORS as error:
            if "Checkpoint block" not in str(error):
                raise
    return _kept(compute())


def _kept(result: DataFrame) -> DataFrame:
    result = result.localCheckpoint()
    if (rows := result.count()) <= MAX_DRIVER_ROWS:
        return _on_driver(result)
    context = spark_context(result.sparkSession)
    if context and context.getCheckpointDir():
        return result.checkpoint()
    warnings.warn(
        f"spark_sketches keeps these {rows:,} rows on the executors, so they are lost with any of them. "
        "Write them out now, or call SparkContext.setCheckpointDir first.",
        RuntimeWarning,
        stacklevel=4,
    )
    return result


def _on_driver(result: DataFrame) -> DataFrame:
    spark = result.sparkSession
    if spark_context(spark) is None:
        return spark.createDataFrame(to_arrow(result), result.schema)
    plain = result.toDF(*(f"c{index}" for index in range(len(result.columns))))
    codecs = {each.name: _AS_NUMBERS.get(each.dataType, ("", "")) for each in plain.schema}
    encoded = plain.selectExpr(*(f"{encode}({name}) AS {name}" for name, (encode, _) in codecs.items()))._jdf
    local = DataFrame(spark._jsparkSession.createDataFrame(encoded.collectAsList(), encoded.schema()), spark)
    return local.selectExpr(*(f"{decode}({name})" for name, (_, decode) in codecs.items())).toDF(
        *result.columns
    )
