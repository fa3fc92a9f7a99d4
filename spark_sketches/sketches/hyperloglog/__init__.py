"""HyperLogLog: its state, the count that follows from its registers, and the overlap of two sets."""

from spark_sketches.sketches.hyperloglog.sketch import PRECISION, HyperLogLog

__all__ = ["PRECISION", "HyperLogLog"]
