"""Runs any Python sketch on Spark through Arrow, for `summarize` and `summarize_by`."""
