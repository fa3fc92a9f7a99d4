"""The algorithms, one to a file or folder, and the catalogue by which other layers name them. Imports no Spark."""

from typing import Any, NamedTuple

from spark_sketches.sketches import cvm, flajolet_martin, hyperloglog, kmin, misra_gries, morris, tidemark
from spark_sketches.sketches.base.parameters import Parameter


class SketchKind(NamedTuple):
    name: str  # on the command line and in a table's description
    sketch_class: type[Any]  # takes the size, and then any seed
    size: Parameter
    counts_distinct: bool = True  # so that seeing a row twice changes nothing, and the seed chooses a hash
    in_kernel: bool = True

    @property
    def sql_prefix(self) -> str:
        return self.name.replace("-", "_")

    @property
    def is_comparable(self) -> bool:
        """Whether it gives intersections, differences and the Jaccard index."""
        return hasattr(self.sketch_class, "intersection")


CATALOGUE = {
    kind.name: kind
    for kind in (
        SketchKind("hll", hyperloglog.HyperLogLog, hyperloglog.PRECISION),
        SketchKind("kmin", kmin.KMin, kmin.K),
        SketchKind("cvm", cvm.CVM, cvm.CAPACITY),
        SketchKind("morris", morris.Morris, morris.BASE, counts_distinct=False),
        SketchKind("misra-gries", misra_gries.MisraGries, misra_gries.K, counts_distinct=False),
        SketchKind("fm", flajolet_martin.FlajoletMartin, flajolet_martin.COPIES, in_kernel=False),
        SketchKind("tidemark", tidemark.Tidemark, tidemark.COPIES, in_kernel=False),
    )
}
