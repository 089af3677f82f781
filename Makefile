# Needs Python 3.11 or later and GNU make. Each target installs what it needs into .venv.
# `make help` lists the targets; docs/reproducing.md and docs/contributing.md say more.

PYTHON ?= python3
# Set on the command line only: some systems put a NAME in the environment.
NAME :=
SET :=
PARAMS :=
OUT :=
ARGS :=

PY := .venv/bin/python
HAS := .venv/.has-

# Studies use the cores through worker processes, so BLAS gets one thread.
THREADS := 1
export OMP_NUM_THREADS = $(THREADS)
export OPENBLAS_NUM_THREADS = $(THREADS)
export MKL_NUM_THREADS = $(THREADS)
export VECLIB_MAXIMUM_THREADS = $(THREADS)

# The measured data is optional. Its path may hold spaces, which make's own functions split.
DATA_FILE := $(or $(DATA),data/Data_Indoor_UWB.txt)
export LABYRINTH_DATA := $(if $(filter /%,$(firstword $(DATA_FILE))),,$(CURDIR)/)$(DATA_FILE)
NEEDS_DATA := 11_labyrinth
CHECK_DATA := $(PY) tools/dataset.py check "$$LABYRINTH_DATA"
ifeq ($(shell test -f "$(DATA_FILE)" && echo found),)
  ifdef DATA
    $(error DATA=$(DATA) is not a file)
  endif
  LEFT_OUT := $(NEEDS_DATA)
  SAY_LEFT_OUT := echo 'Left out $(LEFT_OUT), which needs the Labyrinth data: run "make data", or pass DATA=path.'
endif

CHAPTERS := $(filter-out $(LEFT_OUT),$(sort $(basename $(notdir $(wildcard notebooks/[0-9][0-9]_*.py)))))
stamps = $(patsubst %,build/stamps/%.json,$(filter $(1),$(CHAPTERS)))
STAMPS := $(call stamps,%)
CHECK_NAMED = $(if $(filter $(NEEDS_DATA),$(NAME)),$(CHECK_DATA))

# Not those that need another filter library or Dask, nor the long Monte Carlo studies.
LIBRARY_TESTS := tests --ignore tests/project --ignore tests/chapters --ignore tests/studies \
	--ignore tests/extras/compat --ignore-glob '*orbit*'

.DEFAULT_GOAL := help
ifeq ($(MAKECMDGOALS),figures)
  MAKEFLAGS += -j2
else
.NOTPARALLEL:
endif
.SUFFIXES:
.PHONY: help accelerate figures chapter rerun data lab book quotes map test pytest check-quotes \
	check-notebooks check-portable check-oldest check-released check-book \
	lint bench lost-runs field clean FORCE

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-16s %s\n", $$1, $$2}' Makefile

figures: $(STAMPS) | $(PY) ## Run the chapters that are out of date; store and report what differs
ifdef LEFT_OUT
	@$(SAY_LEFT_OUT)
endif
	@$(PY) tools/statement.py --skip=$(LEFT_OUT)

chapter: | accelerate ## Run one chapter, and store it exactly as it comes out: NAME=04_sigma_points
	@$(CHECK_NAMED)
	@$(PY) tools/chapter.py --force "$$NAME"

rerun: | accelerate ## Run a chapter with other parameters: NAME=... [SET="runs=200"] [PARAMS=my.yaml] [OUT=folder]
	@$(CHECK_NAMED)
	@$(PY) tools/rerun.py "$$NAME" --set="$$SET" --params="$$PARAMS" --out="$$OUT" $(ARGS)

accelerate: | $(HAS)notebooks ## Compile the fast path, unless it is cached or PAPERLIB_PLAIN=1
	@$(if $(wildcard paperlib/fast),$(PY) -c 'import paperlib; paperlib.accelerate()')

data: | $(PY) ## Download the Labyrinth data, or copy it from DATA=path
	@$(PY) tools/dataset.py $(if $(DATA),copy "$$LABYRINTH_DATA",download)

lab: | accelerate ## Open the chapters in JupyterLab
	PATH="$(CURDIR)/.venv/bin:$$PATH" $(PY) -m jupyterlab $(ARGS)

book: | $(HAS)book ## Build the chapters and docs as offline HTML, in build/book
	rm -rf build/book
	$(PY) -m sphinx --quiet --fail-on-warning --conf-dir docs . build/book
	@echo "Open build/book/index.html"

quotes: | $(HAS)notebooks ## Refresh the numbers quoted in prose from the stored results
	@$(PY) tools/quotes.py --write

map: | $(HAS)notebooks ## Write docs/paper_map.md, from the paper's equations to cells, functions and tests
	@$(PY) tools/paper_map.py --write

test: check-quotes pytest check-notebooks ## Run the tests and check the notebooks, figures and quoted numbers

pytest: | accelerate $(HAS)test ## Run the tests alone: [ARGS="-k rules"]
	@$(if $(LEFT_OUT),,$(CHECK_DATA))
	$(PY) -m pytest -q -ra -n 2 --dist worksteal --ignore tests/project/test_book.py $(ARGS)

check-quotes: | $(HAS)notebooks ## Check the numbers quoted in prose
	$(PY) tools/quotes.py

check-notebooks: | accelerate ## Check the pairs, outputs (nbval), figures and results: [NAME=...]
	@$(if $(LEFT_OUT),$(CHECK_NAMED),$(CHECK_DATA))
	@$(PY) tools/check.py --skip=$(LEFT_OUT) $(NAME)
	@$(SAY_LEFT_OUT)

check-portable: ## The same with two BLAS threads and numba compiling for a generic CPU
	NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR="$(CURDIR)/build/numba-generic" \
		$(MAKE) --no-print-directory check-notebooks THREADS=2

check-oldest: | $(HAS)test ## Run the library's tests on the oldest versions that it declares
	$(PYTHON) -m venv build/oldest
	build/oldest/bin/python -m pip install --quiet --disable-pip-version-check \
		$$($(PY) tools/oldest.py) 'pandas==2.2.*' 'pyparsing<3.3' hypothesis pytest pytest-xdist
	export NUMBA_CACHE_DIR="$(CURDIR)/build/oldest/numba" PYTHONPATH="$(CURDIR)"; \
		build/oldest/bin/python -c 'import paperlib; assert paperlib.accelerate()' && \
		build/oldest/bin/python -m pytest -q -n 2 --dist worksteal $(LIBRARY_TESTS) $(ARGS)

check-released: | accelerate $(HAS)test ## Run the examples and tests of each release on today's library: [ARGS="-k density"]
	@$(PY) tools/released.py -n 2 --dist worksteal $(ARGS)

check-book: book | $(HAS)test $(HAS)browser ## Check the book in Chromium: maths, figures, no outside request
	$(PY) -m pytest -q tests/project/test_book.py
	$(PY) tools/check_book.py

lint: | $(HAS)notebooks $(HAS)test ## Run ruff and mypy
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

bench: | $(HAS)bench ## Time the filters beside other libraries
	PYTHONPATH=notebooks $(PY) -m benchmarks $(ARGS)

lost-runs: | accelerate ## Measure how often each three-body filter loses a run (slow)
	$(PY) -m benchmarks.lost_runs $(ARGS)

field: | accelerate ## Run the particle filters and the random models, then chapter 15 (slow)
	PYTHONPATH=notebooks $(PY) -m benchmarks.field $(ARGS)
	@$(PY) tools/chapter.py --force 15_benchmarks

clean: ## Delete build/ and the caches; keep .venv, data/, reruns/ and all that git tracks
	rm -rf build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find $(wildcard paperlib tools tests benchmarks docs notebooks) -name __pycache__ -prune -exec rm -rf {} +

# A chapter's .d file adds the modules that it imported and the files that it wrote.
build/stamps/%.json: notebooks/%.py $(if $(wildcard figures/results.json),,FORCE) | accelerate
	@$(if $(filter $(NEEDS_DATA),$*),$(CHECK_DATA))
	@$(PY) tools/chapter.py $*

# Two queues run side by side. The chapters that start workers share one, which bounds the memory
# and shows one progress bar at a time; the others fill the core that those often leave idle.
WITH_WORKERS := $(foreach number,07 08 10 09 11 12 15,$(call stamps,$(number)_%))
queue = $(if $(word 2,$1),$(eval $(word 2,$1): | $(word 1,$1))$(call queue,$(wordlist 2,99,$1)))
$(call queue,$(WITH_WORKERS))
$(call queue,$(filter-out $(WITH_WORKERS),$(STAMPS)))
$(call stamps,09_%): $(call stamps,04_% 06_% 07_% 08_%)
-include $(wildcard $(STAMPS:.json=.d))

$(PY):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

$(addprefix $(HAS),notebooks test book browser bench): $(HAS)%: pyproject.toml constraints.txt | $(PY)
	$(PY) -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	@$(PY) -c 'import matplotlib.font_manager'  # build the font cache outside any notebook
	@touch $@
