PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Lints and formats the report's scripts and styles. Installing it needs npm.
BIOME_VERSION := 2.6.9

.PHONY: demo docs test lint training-tools

demo: $(VENV)/installed-demo
	$(BIN)/segmic2t demo

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build --strict

# The two workers would otherwise compete with each other's idle BLAS threads.
test: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/installed-test $(VENV)/installed-lint $(VENV)/biome-$(BIOME_VERSION)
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
