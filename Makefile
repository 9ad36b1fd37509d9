PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint kernels line-kernels shop-kernel bytecode

demo: .venv/.product
	$(BIN)/tuner tune paper
	$(BIN)/tuner tune paper-erlang2

test: kernels
	$(BIN)/pytest -n auto --dist worksteal

# Once, and not in each worker of the tests.
kernels: line-kernels shop-kernel

line-kernels: .venv/.dev
	$(BIN)/tuner evaluate paper-erlang2 --s 9 --c 4 --customers 10 >/dev/null
	$(BIN)/tuner evaluate bicycle-frames --s 9 --c 4 --customers 10 >/dev/null
	$(BIN)/tuner evaluate paper-erlang2 --s 9 --c 4 --customers 10 --set stations.2.buffer=99 >/dev/null
	$(BIN)/tuner evaluate paper --s 9 --c 4 --replications 2 --set demand.size=10 --set demand.rate=0.1 >/dev/null

shop-kernel: .venv/.dev
	$(BIN)/tuner evaluate gears --s 90 --c 4 --customers 10 --warmup 10 >/dev/null
	$(BIN)/tuner evaluate stampings --customers 10 >/dev/null
	$(BIN)/tuner evaluate stampings --customers 10 --set stations.2.buffer=9 >/dev/null
	$(BIN)/tuner capacity paper-erlang2 --customers 100 --tolerance 1 --set stations.2.buffer=2 >/dev/null

# Likewise for the modules that the tests import.
bytecode: .venv/.dev
	$(BIN)/pytest --collect-only -qqq --disable-warnings

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.product
