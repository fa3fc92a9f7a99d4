"""Fast, small, mergeable approximate counting for Apache Spark.

The names here, `spark_sketches.functions` and `spark_sketches.workflows` are the public interface. Every
other module is private. Importing this package does not import Spark.
"""

from spark_sketches._version import __version__
from spark_sketches.errors import (
    EngineError,
    FormatError,
    InputError,
    MergeError,
    ParameterError,
    SketchError,
    UnsupportedValueError,
)
from spark_sketches.sketches.cvm import CVM
from spark_sketches.sketches.hyperloglog import HyperLogLog
from spark_sketches.sketches.kmin import KMin
from spark_sketches.sketches.misra_gries import FrequentItem, MisraGries
from spark_sketches.sketches.morris import Morris
from spark_sketches.sketches.protocol import Bounds, Sketch
from spark_sketches.sketches.stored import Description, from_bytes

__all__ = [
    "CVM",
    "Bounds",
    "Description",
    "EngineError",
    "FormatError",
    "FrequentItem",
    "HyperLogLog",
    "InputError",
    "KMin",
    "MergeError",
    "MisraGries",
    "Morris",
    "ParameterError",
    "Sketch",
    "SketchError",
    "UnsupportedValueError",
    "__version__",
    "from_bytes",
]
