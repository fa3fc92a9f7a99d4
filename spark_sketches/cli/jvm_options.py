"""Options for the JVM that a command starts."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# Spark's launcher adds these to the driver's options, so none of the user's is replaced.
DRIVER_OPTIONS = "SPARK_SUBMIT_OPTS"
# The optimizing compiler takes more time than it saves in a short run. Without it the JVM would shrink its code cache.
SHORT_RUN = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m"
_SHORT_RUN_BYTES = 4 * 1024 * 1024


def is_short_run(inputs: Iterable[str]) -> bool:
    """Whether the inputs are a few small local files. A folder, a pattern or a table may be of any size."""
    sizes = [os.path.getsize(name) if os.path.isfile(name) else float("inf") for name in inputs]
    return sum(sizes) <= _SHORT_RUN_BYTES


@contextmanager
def driver_options(*options: str) -> Iterator[None]:
    """A JVM started in here gets these options. The user's own come later, and so prevail."""
    users = os.environ.get(DRIVER_OPTIONS)
    os.environ[DRIVER_OPTIONS] = " ".join([*options, users or ""])
    try:
        yield
    finally:
        del os.environ[DRIVER_OPTIONS]
        if users is not None:
            os.environ[DRIVER_OPTIONS] = users
