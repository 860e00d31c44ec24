PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt

.PHONY: run test lint benchmark leaderboard notebook

run: .venv/has-core
	@$(BIN)/anomaly-gym compare $(ARGS)

test: .venv/has-everything
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/has-everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/has-everything
	$(BIN)/python scripts/benchmark.py $(ARGS)

leaderboard: .venv/has-core
	$(BIN)/python scripts/leaderboard.py $(ARGS)

notebook: .venv/has-everything
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute docs/course.ipynb $(ARGS)

.venv/has-pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("anomaly-gym needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	@touch $@

.venv/has-core: pyproject.toml constraints.txt | .venv/has-pip
	$(INSTALL) -e .
	@touch $@

.venv/has-everything: pyproject.toml constraints.txt | .venv/has-pip
	$(INSTALL) -e '.[rl,cluster,dev]'
	@touch $@ .venv/has-core
