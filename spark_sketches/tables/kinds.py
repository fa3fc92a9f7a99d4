"""The sketches that a workflow can use, and how their size is chosen."""

from typing import Any, NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_sketches.errors import ParameterError, argument, check_choice
from spark_sketches.sketches import CATALOGUE
from spark_sketches.sketches.base.parameters import SEED

KINDS = {name: kind for name, kind in CATALOGUE.items() if kind.in_kernel}
FREQUENT = "misra-gries"  # the kind that answers with items, and not with a count
COUNTING_KINDS = [name for name in KINDS if name != FREQUENT]


class SketchChoice(NamedTuple):
    kind: str
    parameters: dict[str, Any]  # in the order that the SQL aggregate takes them

    @classmethod
    def of(cls, kind: str, error: float | None = None, k: int | None = None) -> "SketchChoice":
        check_choice("sketch", kind, KINDS)
        if k is not None and (error is not None or KINDS[kind].size.name != "k"):
            raise ParameterError(
                f"{argument('k')} sets the size of {argument('sketch')} kmin or misra-gries, "
                f"in place of {argument('error')}."
            )
        if error is not None and not 0 < error < 1:
            raise ParameterError(
                f"{argument('error')} must be between 0 and 1, such as 0.01 for 1%, not {error:g}."
            )
        if error is not None:
            return cls.sized(kind, getattr(KINDS[kind].sketch_class.for_error(error), KINDS[kind].size.name))
        return cls.sized(kind, KINDS[kind].size.default if k is None else k)

    @classmethod
    def sized(cls, kind: str, size: float) -> "SketchChoice":
        # Morris gets no seed: one used again in each run would bias the merged count.
        seed = {SEED.name: SEED.default} if KINDS[kind].counts_distinct and KINDS[kind].is_ours else {}
        return cls(kind, {KINDS[kind].size.name: KINDS[kind].size.check(size), **seed})

    @property
    def is_set(self) -> bool:
        """Whether seeing a row twice changes nothing."""
        return self.kind not in CATALOGUE or CATALOGUE[self.kind].counts_distinct

    def aggregate(self, values: str, weights: str | None = None) -> Column:
        arguments = [
            F.col(values),
            *map(F.lit, self.parameters.values()),
            *([F.col(weights)] if weights else []),
        ]
        return F.call_function(f"{KINDS[self.kind].sql_prefix}_agg", *arguments)

    def __str__(self) -> str:
        parameters = ", ".join(f"{name} {value}" for name, value in self.parameters.items())
        return f"{self.kind} ({parameters})" if parameters else self.kind
