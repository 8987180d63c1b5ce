PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test lint docs

demo: .venv/installed
	$(BIN)/aiida-friction demo

quick: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile -m 'not slow'

# A third worker fills the time that work chains spend waiting for their jobs.
test: .venv/installed
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python -m docs.write_reference --check
	$(BIN)/python -m zensical build --strict --clean

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[test,lint,docs,mpi]'
	touch $@
