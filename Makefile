# Every target does its own set-up. All it needs is Python 3.11 and Java 17.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint test-versions bench accuracy fuzz java

demo: java $(VENV)/.has-demo
	@$(BIN)/python examples/demo.py

test: java $(VENV)/.has-dev
	$(BIN)/pytest --numprocesses=2 --dist=loadgroup --durations=10

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# SPARK="3.5 4.0" narrows the versions, and TESTS=... the tests.
test-versions: java
	$(PYTHON) tests/run_on_spark_versions.py $(SPARK) -- $(TESTS)

bench: java $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.speed $(ONLY)

accuracy: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.accuracy

fuzz: java $(VENV)/.has-dev
	FUZZ_BUFFERS=120000 $(BIN)/pytest tests/spark/test_fuzz.py -s

java:
	@"$(if $(JAVA_HOME),$(JAVA_HOME)/bin/)java" -version >/dev/null 2>&1 || \
		{ echo "Spark needs Java 17 or later, and none was found: install it or set JAVA_HOME." >&2; exit 1; }

$(VENV)/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
