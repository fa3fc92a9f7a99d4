"""Spark's Python daemon, with the libraries imported once and not again in each worker that it forks."""

import gc
import sys

if __name__ == "__main__":
    # Spark puts its own archives first. They have no bytecode, and every task would read their tables of contents.
    sys.path[:] = [entry for entry in sys.path if not entry.endswith((".jar", "pyspark.zip", "-src.zip"))]

    from pyspark import daemon

    if sys.platform == "linux":  # On macOS, the system libraries that these load do not survive a fork.
        import pandas  # noqa: F401
        import pyarrow.compute  # noqa: F401
        import pyspark.worker  # noqa: F401

    gc.freeze()
    daemon.manager()
