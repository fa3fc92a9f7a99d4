"""Means and medians of independent copies of any sketch."""

# Released pickles name these classes here.
from spark_sketches.sketches.boosting.forms import Mean, Median

__all__ = ["Mean", "Median"]
