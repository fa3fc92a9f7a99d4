import doctest
import importlib
import pkgutil
import subprocess
import sys

import spark_sketches.sketches

WITHOUT_EXTRAS = """
import sys
sys.modules.update(xxhash=None, typing_extensions=None)
import spark_sketches
sketch = spark_sketches.CVM(50)
sketch.update([f"user {number}" for number in range(200)])
assert not any(name.startswith(("pyspark", "py4j")) for name in sys.modules)
print(sketch.to_bytes().hex())
"""


def test_the_core_needs_only_numpy_and_pyarrow():
    printed = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True)
    sketch = spark_sketches.CVM(50)
    sketch.update([f"user {number}" for number in range(200)])
    assert printed.stdout.strip() == sketch.to_bytes().hex(), printed.stderr


def test_docstring_examples_run():
    package = spark_sketches.sketches
    modules = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    results = [doctest.testmod(importlib.import_module(module.name), verbose=False) for module in modules]
    assert sum(result.attempted for result in results) >= 30
    assert not any(result.failed for result in results)
