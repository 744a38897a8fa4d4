PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt $(PIP_FLAGS)

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

HASS_TESTS := tests/heatshift/cli/test_setup.py tests/heatshift/setup/test_wizard.py \
	tests/plant_link/bridge/test_entities.py tests/heatshift/service/test_entity_sources.py

.PHONY: run test test-long test-install test-home-assistant lint docs add-on bench clean

run: .venv/has-test
	$(BIN)/heatshift simulate --out out

test: .venv/has-test
	$(PYTEST) -m "not long"

test-long: .venv/has-test
	$(PYTEST) -m long

# HASS_PYTHON is a Python with Home Assistant installed. It runs with no network but loopback.
test-home-assistant: .venv/has-test
	@test -n "$(HASS_PYTHON)" || { echo "set HASS_PYTHON, as docs/architecture.md describes"; exit 2; }
	HEATSHIFT_HOME_ASSISTANT_PYTHON=$(HASS_PYTHON) unshare --map-root-user --net sh -c \
		'ip link set lo up && $(BIN)/python -m pytest $(HASS_TESTS)'

test-install:
	PYTHON=$(PYTHON) tests/install.sh wheel
	PYTHON=$(PYTHON) tests/install.sh git

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	rm -rf out/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . out/docs

add-on: | $(BIN)/python
	rm -rf out/add-on
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir out/add-on/heatshift .
	cp -r deploy/add-on/* CHANGELOG.md constraints.txt out/add-on/heatshift

bench: .venv/has-bench
	$(BIN)/python benchmarks/peer.py
	$(BIN)/python benchmarks/year.py
	$(BIN)/python benchmarks/savings.py
	$(BIN)/python benchmarks/forecasts.py
	$(BIN)/python benchmarks/home.py
	$(BIN)/python benchmarks/tariffs.py
	$(BIN)/python benchmarks/devices.py
	$(BIN)/python benchmarks/heat_pumps.py
	$(BIN)/python benchmarks/references.py
	$(BIN)/python benchmarks/ordinary_homes.py
	for kind in identified offset new; do $(BIN)/python benchmarks/identified_homes.py $$kind || exit; done
	$(BIN)/python benchmarks/population.py
	$(BIN)/python benchmarks/ablation.py
	$(BIN)/python benchmarks/outside.py
	$(BIN)/python benchmarks/identification.py
	$(BIN)/python benchmarks/value.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/learning.py
	$(BIN)/python benchmarks/planning.py
	$(BIN)/python benchmarks/planning.py speed
	$(BIN)/python benchmarks/district.py
	$(BIN)/python benchmarks/district.py speed
	$(BIN)/python benchmarks/trial.py
	$(BIN)/python benchmarks/soak.py
	for home in 1 2 3 4 5; do $(BIN)/python benchmarks/soak.py --home $$home --seed $$home || exit; done
	$(BIN)/python benchmarks/quiet_faults.py
	$(BIN)/python benchmarks/quiet_faults.py --faults

clean:
	rm -rf .venv out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "heatshift needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@
