"""Most workflows put a sketch beside one of Spark's own aggregates, which the Python engine cannot do."""

from pyspark.sql import SparkSession

from spark_sketches.errors import EngineError
from spark_sketches.spark.registration import register


def require_kernel(spark: SparkSession, task: str) -> None:
    try:
        register(spark, "kernel")
    except EngineError as error:
        raise EngineError(f"{task} needs the kernel, but {error}") from error
