PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
PIP = $(VENV)/bin/python -m pip install --disable-pip-version-check --quiet --constraint constraints.txt
# The tests start hundreds of processes, which should not each compile the source or start a pool of BLAS threads.
PYTEST = PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 $(VENV)/bin/python -m pytest -n $(WORKERS)

.PHONY: demo test quick lint install dev

demo: install
	$(VENV)/bin/geolayer demo --outage

test: dev
	$(PYTEST)

quick: lint
	$(PYTEST) -m 'not ray and not slow'

lint: dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/pyright --pythonpath $(VENV)/bin/python

install: $(VENV)/.installed
dev: $(VENV)/.dev

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "GeoLayer needs Python 3.11 or later; set PYTHON")'
	@echo "Setting up $(VENV), which takes a minute or two the first time"
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(PIP) --editable '.[dev]'
	@touch $@
