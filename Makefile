BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: setup demo test lint benchmark lock

setup: .venv/ready

.venv/ready: requirements.lock pyproject.toml scripts/setup.sh
	bash scripts/setup.sh
	touch $@

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/python demos/shear_source.py

# With more ranks than cores, MPICH must give way while it waits.
test: export MPIR_CVAR_ENABLE_HEAVY_YIELD = 1
test: setup
	$(BIN)/python -m pytest -q -n 2 -m "parallel[1]"
	$(BIN)/mpirun -n 3 $(BIN)/python -m pytest -q -m "parallel[3]"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

benchmark: setup
	$(BIN)/python -m venv --clear .venv/peer
	.venv/peer/bin/pip install -q -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/run.py --peer-python .venv/peer/bin/python

# Needs uv. Run it after a change to the dependencies in pyproject.toml.
lock:
	uv pip compile pyproject.toml --all-extras --python-version 3.12 --python-platform x86_64-manylinux_2_34 \
		--no-header --no-annotate -q -o requirements.lock
