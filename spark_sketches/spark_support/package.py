"""Reads this package's own files, through importlib since it may have been shipped as a zip."""

from collections.abc import Iterator
from importlib import resources
from typing import Any


def package_files(*suffixes: str) -> dict[str, bytes]:
    """The content of each file, by its path within the package."""
    return dict(sorted(_walk(resources.files("spark_sketches"), "", suffixes)))


def _walk(folder: Any, prefix: str, suffixes: tuple[str, ...]) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _walk(entry, f"{prefix}{entry.name}/", suffixes)
        elif entry.name.endswith(suffixes):
            yield prefix + entry.name, entry.read_bytes()
