PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Lints and formats the report's scripts and styles. Installing it needs npm.
BIOME_VERSION := 2.6.9

# The two workers would otherwise compete with each other's idle BLAS threads.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile
LINTERS := $(VENV)/installed-test $(VENV)/installed-lint $(VENV)/biome-$(BIOME_VERSION)

.PHONY: demo docs test coverage wheel-test lint hooks training-tools

demo: $(VENV)/installed-demo
	$(BIN)/segmic2t demo

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

test: $(VENV)/installed-test
	$(PYTEST)

coverage: $(VENV)/installed-test $(VENV)/installed-dev
	$(PYTEST) --cov --cov-report=term:skip-covered --cov-report=html

wheel-test: $(VENV)/installed-lint
	.ci/test-wheel $(BIN)/python "$(or $(SCAN),$(error Name a whole head: make wheel-test SCAN=T1w.nii.gz))"

hooks: $(LINTERS) $(VENV)/installed-dev
	$(BIN)/pre-commit install

lint: $(LINTERS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(VENV)/node_modules/.bin/biome ci --error-on-warnings

training-tools: $(VENV)/installed-train

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/biome-%: | $(BIN)/python
	npm install --silent --no-save --no-package-lock --prefix $(VENV) @biomejs/biome@$*
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
