"""PCSA: its bitmaps, the code that stores them, and the count that follows from them."""

from spark_sketches.sketches.pcsa.sketch import PCSA

__all__ = ["PCSA"]
