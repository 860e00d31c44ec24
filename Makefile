PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt

LOWEST := .venv-lowest/bin
CLIENTS := .venv-clients/bin
TEST_TOOLS := pytest pytest-xdist hypothesis
pinned = $(foreach name,$(1),$(shell grep -i '^$(name)==' constraints.txt))

.PHONY: run test checked lowest clients lint benchmark leaderboard notebook docs test-docs

run: .venv/has-core
	@$(BIN)/anomaly-gym compare $(ARGS)

test: .venv/has-everything
	$(BIN)/python -m pytest -n 2 --dist loadfile -rfEs $(ARGS)

# The tests that hand arrays to kernels, with Numba's index checks and only documented options.
CHECKED := tests/test_released.py tests/test_agents/search/test_mismatch.py \
	tests/test_agents/bounds/test_bounds.py tests/test_gym/monitoring \
	$(addprefix tests/test_gym/search/test_,engine.py replay.py shortcuts.py theory.py) \
	tests/test_gym/support/test_compiled.py

checked: .venv/has-everything
	NUMBA_BOUNDSCHECK=1 ANOMALY_GYM_PLAIN_NUMBA=1 $(BIN)/python -m pytest -n 2 --dist loadfile $(or $(ARGS),$(CHECKED))

# The tests that meet each dependency, without the long statistical ones.
QUICK := $(addprefix tests/test_gym/,support tables distributions own_data monitoring envs unknown pictures/test_pictures.py) \
	$(wildcard tests/test_gym/search/test_*_env*.py) tests/test_released.py tests/test_agents/search/test_onset.py \
	tests/test_agents/learned tests/test_cli/test_train.py tests/test_cli/test_sweep.py

# Old releases call what their own newest dependencies deprecate.
lowest: .venv-lowest/has-everything
	$(LOWEST)/python .ci/check_lowest.py
	$(LOWEST)/anomaly-gym compare
	$(LOWEST)/python -m pytest -n 2 --dist loadfile -W ignore::DeprecationWarning $(or $(ARGS),$(QUICK))

clients: .venv-clients/has-everything
	$(CLIENTS)/python -m pytest -n 2 -m clients -rP tests/test_clients.py $(ARGS)

lint: .venv/has-everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: .venv/has-everything
	$(BIN)/python scripts/benchmark.py $(ARGS)

leaderboard: .venv/has-core
	$(BIN)/python scripts/leaderboard.py $(ARGS)

docs: .venv/has-everything
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs site

test-docs: docs
	$(BIN)/python -m pytest -n 2 -m manual -rfEs $(or $(ARGS),tests/test_manual)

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
	$(INSTALL) -e '.[rl,cluster,parquet,dev]'
	@touch $@ .venv/has-core

.venv-lowest/has-everything: pyproject.toml | .venv/has-everything
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	sed -n 's/^requires = \["\(.*\)>=\(.*\)"\]/\1==\2/p' pyproject.toml > .venv-lowest/build.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST)/python --resolution lowest-direct \
		--build-constraints .venv-lowest/build.txt -e '.[rl,cluster,parquet]' $(call pinned,$(TEST_TOOLS) openpyxl pygame-ce)
	@touch $@

.venv-clients/has-everything: pyproject.toml
	$(PYTHON) -m venv .venv-clients
	$(CLIENTS)/python -m pip install --quiet -e . $(call pinned,$(TEST_TOOLS) torch) \
		sb3-contrib==2.9.2 torchrl==0.15.0 tianshou==2.1.0 'minari[create,hdf5]==0.5.4'
	@touch $@
