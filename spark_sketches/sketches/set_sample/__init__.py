"""Set expressions over k-min and CVM sketches: the operations, and the sketch that holds their result."""

from spark_sketches.sketches.set_sample.sketch import AT_LEAST, SetSample, both, either, first_only

__all__ = ["AT_LEAST", "SetSample", "both", "either", "first_only"]
