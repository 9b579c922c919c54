# Every target sets up what it needs under .venv/ and .cache/, and starts no system service.
PYTHON ?= python3
BIN := .venv/bin
PYTEST_FLAGS ?=
# Else each of the hundreds of agents that the tests start would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-vm lint bench deb pins clean

demo: .venv/.runtime
	$(BIN)/rejuv demo

# Most tests wait on real processes, so more workers than cores pays.
test: .venv/.dev
	$(BIN)/pytest -n 4 --dist worksteal $(PYTEST_FLAGS)

test-slow: .venv/.dev
	$(BIN)/pytest -m slow $(PYTEST_FLAGS)

test-vm: .venv/.dev
	$(BIN)/pytest -m 'vm and not slow' tests/vm $(PYTEST_FLAGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks.sweep
	$(BIN)/python -m benchmarks.kinds

# The package is for the Python of the Debian release that it is built on.
DEB_PYTHON ?= /usr/bin/python3
deb: | $(BIN)/python
	$(BIN)/python packaging/build_deb.py --python $(DEB_PYTHON) dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/.runtime

# Move constraints.txt to the newest releases.
pins:
	$(PYTHON) -m venv --clear .cache/pins
	.cache/pins/bin/pip install --quiet -e '.[dev]'
	.cache/pins/bin/pip list --format=freeze --exclude rejuv --exclude pip --exclude setuptools \
		> constraints.txt

clean:
	rm -rf .venv .cache dist
