import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pyspark

from spark_sketches import SketchError

SPARK_HOME = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)


@contextmanager
def own_process(**environment):
    """Calls functions in one fresh Python process, which can have a JVM and settings of its own."""
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), _set_environment, (environment,)
    ) as pool:
        yield lambda function, *arguments: pool.submit(_call, function, *arguments).result(timeout=400)


def _call(function, *arguments):
    try:
        return function(*arguments)
    except SketchError:
        raise
    except Exception as error:
        # Spark's exceptions hold JVM objects, which cannot be sent back.
        raise RuntimeError(str(error)) from None


def _set_environment(environment):
    os.environ.update({name: str(value) for name, value in environment.items()})
