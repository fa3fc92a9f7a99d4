import multiprocessing
import os
import shutil
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pyspark

from spark_sketches import KMin, SketchError
from spark_sketches.kernel.cache import kernel_jar
from spark_sketches.kernel.compiler import Toolchain
from tests.spark.support import built

SPARK_HOME = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)
SCALA_VERSION = Toolchain.installed().scala_version.rpartition(".")[0]


def bound_from_python(spark):
    """7, from a kind of sketch that only Python reads, on an executor."""
    sketch = built(KMin(hash="pairwise"), range(7)).to_bytes().hex()
    return spark.sql(f"SELECT sketch_bounds(if(id < 9, X'{sketch}', NULL)).upper FROM range(1)").first()[0]


def cache_with_the_jar(folder):
    """A cache of a test's own, which spares it a compilation."""
    folder.mkdir(mode=0o700)
    shutil.copy(kernel_jar(Toolchain.installed()), folder)
    return folder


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
    except BaseException:
        # Spark's exceptions hold JVM objects, which cannot be sent back.
        raise RuntimeError(traceback.format_exc()) from None


def _set_environment(environment):
    os.environ.update({name: str(value) for name, value in environment.items()})
