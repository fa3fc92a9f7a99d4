"""Keeps pickles opening when the private module that defines a public name moves."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each private module that a released pickle may name, and the public module that has its names.
_PUBLIC_HOMES = {
    f"spark_sketches.{module}": home
    for home, modules in {
        "spark_sketches": (
            "sketches.boosted_forms",
            "sketches.protocol",
            "sketches.stored",
            "spark.registration",
            "spark.summarize",
        ),
        "spark_sketches.workflows": (
            "inputs.batch",
            "inputs.failures",
            "inputs.options",
            "inputs.stream",
            "workflows.buckets",
            "workflows.building",
            "workflows.comparing",
            "workflows.counting",
            "workflows.queries",
            "workflows.streaming",
        ),
    }.items()
    for module in modules
}


class _StandIns(MetaPathFinder, Loader):
    """Is asked only for modules that no longer exist, since it comes after Python's own finders."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _PUBLIC_HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(_PUBLIC_HOMES[module.__name__])

        def public_name(name: str) -> object:
            if name.startswith("_"):
                raise AttributeError(name)
            return getattr(home, name)

        vars(module)["__getattr__"] = public_name


def publish(module: str, *value_types: type) -> None:
    """Has new pickles of these types name a public module, which cannot move."""
    for value_type in value_types:
        value_type.__module__ = module


sys.meta_path.append(_StandIns())
