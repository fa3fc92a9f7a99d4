"""The HLL and theta sketches of Apache DataSketches, which Spark's own functions and other systems read and write."""

from spark_sketches.sketches.datasketches.hll import DataSketchesHll
from spark_sketches.sketches.datasketches.theta import DataSketchesTheta

__all__ = ["DataSketchesHll", "DataSketchesTheta"]
