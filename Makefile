PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

ON_LOWEST := $(addprefix tests/,storage/inputs/test_reading.py storage/inputs/test_statements.py storage/store/test_s3.py \
  storage/store/test_old_stores.py flows/notebook flows/stages/test_cases.py flows/cli/test_command_line.py \
  flows/scheduling/test_prefect.py) -k "not minutes_outage and not each_command"

# Modules are compiled as they are first imported, which halves the set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-lowest lint pytest bench

# Exit status 3 says that a limit is breached, as one is on the last night.
demo: $(VENV)/.examples
	$(BIN)/varcore example nights demo
	@for day in 04 05 08 09 10 11; do \
	  printed=$$($(BIN)/varcore run demo/run.toml --direct --as-of 2018-10-$$day 2>&1) || test $$? = 3 || { echo "$$printed"; exit 1; }; \
	  echo "2018-10-$$day: $$(echo "$$printed" | grep '^VaR')"; \
	done
	$(BIN)/varcore run demo/run.toml --workers 2 || test $$? = 3
	$(BIN)/varcore compare latest --store demo/.varcore
	$(BIN)/varcore history --store demo/.varcore
	$(BIN)/varcore report latest --store demo/.varcore --out demo/report.html

test: lint pytest

pytest: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

# The tests that lean most on other libraries, with each at the lowest version that we declare.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(VENV)-lowest/bin/pip install --quiet --upgrade --constraint constraints.txt pip
	$(PYTHON) .ci/lowest.py > $(VENV)-lowest/lowest.txt
	$(VENV)-lowest/bin/pip install --quiet --no-compile --constraint $(VENV)-lowest/lowest.txt --editable ".[test]"
	$(VENV)-lowest/bin/pytest -n 2 --dist loadgroup $(ON_LOWEST)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/cluster.py 10
	$(BIN)/python benchmarks/backtest.py
	$(BIN)/python benchmarks/one_book.py
	$(BIN)/python benchmarks/rates.py
	$(BIN)/python benchmarks/simulation.py

# .venv/.EXTRA marks an environment that has varcore with that extra.
$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --upgrade --constraint constraints.txt pip
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[$*]"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
