"""The sketches that a workflow can use, and how their size is chosen."""

from typing import Any, NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_sketches import CVM, HyperLogLog, KMin, MisraGries, Morris
from spark_sketches.errors import ParameterError, argument, check_choice

_CLASSES: dict[str, Any] = {
    "hll": HyperLogLog,
    "kmin": KMin,
    "cvm": CVM,
    "morris": Morris,
    "misra-gries": MisraGries,
}
KINDS = tuple(_CLASSES)
SET_KINDS = ("hll", "kmin", "cvm")
COUNTING_KINDS = (*SET_KINDS, "morris")


class SketchChoice(NamedTuple):
    kind: str
    parameters: dict[str, Any]  # in the order that the SQL aggregate takes them

    @classmethod
    def of(cls, kind: str, error: float | None = None, k: int | None = None) -> "SketchChoice":
        check_choice("sketch", kind, KINDS)
        if k is not None and (error is not None or kind not in ("kmin", "misra-gries")):
            raise ParameterError(
                f"{argument('k')} sets the size of {argument('sketch')} kmin or misra-gries, "
                f"in place of {argument('error')}."
            )
        if error is not None and not 0 < error < 1:
            raise ParameterError(
                f"{argument('error')} must be between 0 and 1, such as 0.01 for 1%, not {error:g}."
            )
        sketch = _CLASSES[kind].for_error(error) if error else _CLASSES[kind](*([] if k is None else [k]))
        return cls.like(kind, sketch)

    @classmethod
    def sized(cls, kind: str, size: float) -> "SketchChoice":
        return cls.like(kind, _CLASSES[kind](size))

    @classmethod
    def like(cls, kind: str, sketch: Any) -> "SketchChoice":
        size = {"hll": "precision", "cvm": "capacity", "morris": "base"}.get(kind, "k")
        # Morris gets no seed: one used again in each run would bias the merged count.
        names = (size, "seed") if kind in SET_KINDS else (size,)
        return cls(kind, {name: getattr(sketch, name) for name in names})

    @property
    def is_set(self) -> bool:
        """Whether seeing a row twice changes nothing."""
        return self.kind in SET_KINDS

    def aggregate(self, values: str) -> Column:
        name = f"{self.kind.replace('-', '_')}_agg"
        return F.call_function(name, F.col(values), *map(F.lit, self.parameters.values()))

    def __str__(self) -> str:
        return f"{self.kind} ({', '.join(f'{name} {value}' for name, value in self.parameters.items())})"
