import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pyspark

SPARK_HOME = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)


@contextmanager
def own_process(**environment):
    """Calls functions in one fresh Python process, which can have a JVM and settings of its own."""
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), _set_environment, (environment,)
    ) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result(timeout=400)


def _set_environment(environment):
    os.environ.update({name: str(value) for name, value in environment.items()})
