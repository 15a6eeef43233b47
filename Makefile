# Each target sets up .venv for itself. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The tests start hundreds of Python processes, and without bytecode each would parse every module.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-brokers test-lowest lint bench-setup

demo: .venv/installed
	$(BIN)/daswatch demo $(ARGS)

# Compiling first spares the two test processes, and their services, from each doing it.
test: .venv/installed-dev
	$(BIN)/daswatch compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow" $(ARGS)

# The tests that start Prometheus, Sentinel, PostgreSQL or an S3 server, or restart many processes.
test-slow: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m slow $(ARGS)

# The API's tests again on the system's redis-server, and the service's on a three-node cluster of it.
test-brokers: .venv/installed-dev
	TEST_BROKER=redis $(BIN)/pytest --numprocesses 2 --dist loadfile -m any_broker \
		tests/service/api $(ARGS)
	TEST_BROKER=cluster $(BIN)/pytest --numprocesses 2 --dist loadfile -m any_broker $(ARGS)

# With every dependency at its floor, the tests that lean most on those dependencies.
LOWEST := tests/core/test_jit.py tests/core/pipeline tests/core/products tests/core/spectrum \
	tests/core/classify tests/service/api tests/service/client tests/service/formats \
	tests/service/history tests/service/store/test_embedded.py \
	tests/service/alarms/test_alarms.py tests/service/alarms/test_notifications.py
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/daswatch compile
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest --numprocesses 2 --dist loadfile \
		-m "not slow" -k "not kills" --ignore tests/service/api/test_openapi.py $(LOWEST) $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench-setup: .venv/installed-dev
	$(INSTALL) --editable '.[dev,bench]'

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "daswatch needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@

.venv-lowest/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile --constraint .venv-lowest/floors.txt \
		--editable '.[formats,notify,postgres,s3,zmq,plot]' aiosmtpd h5netcdf hypothesis jsonschema \
		psutil pytest pytest-timeout pytest-xdist segyio standardwebhooks xarray
	@touch $@
