"""HyperLogLog: its state, and the count that follows from its registers."""

from spark_sketches.sketches.hyperloglog.sketch import HyperLogLog

__all__ = ["HyperLogLog"]
