"""Makes a SQL condition on text columns mean what it says."""

from spark_sketches.inputs.conditions.rewriting import as_intended

__all__ = ["as_intended"]
