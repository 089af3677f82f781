# Needs GNU make and one of these Pythons. Each target installs what it needs into .venv, or into
# the conda environment of environment.yml if that is active.
# `make help` lists the targets; docs/reproducing.md and docs/contributing.md say more.
PYTHONS := 3.11 3.12 3.13 3.14 3.15

ifeq ($(OS),Windows_NT)
  $(error On Windows, run make inside WSL)
endif

# Set on the command line only: some systems put a NAME in the environment.
NAME :=
SET :=
PARAMS :=
OUT :=
ARGS :=
DRAFT :=

# A reader's own settings for Python must not reach the tools. tools/isolation.py does the rest.
unexport PYTHONHOME PYTHONINSPECT PYTHONOPTIMIZE PYTHONPATH PYTHONSAFEPATH PYTHONWARNINGS
export PYTHONNOUSERSITE := 1
export PYTHONUTF8 := 1

# PY runs everything. BASE is the Python that its environment is made from, if it has to be made.
ifneq ($(origin PYTHON),command line)
  OUR_CONDA := $(shell test -x "$$CONDA_PREFIX/bin/python" && { \
    test "$$(basename "$$CONDA_PREFIX")" = polynomial-ukf || \
    grep -qs POLYNOMIAL_UKF_ENVIRONMENT "$$CONDA_PREFIX/conda-meta/state"; } && echo yes)
endif
ifdef OUR_CONDA
  PY := "$$CONDA_PREFIX/bin/python"
  BASE := $(PY)
else
  PY := .venv/bin/python
  BASE := $(or $(PYTHON),$(shell $(PY) -E -c '' 2>/dev/null && echo $(PY)),python3)
endif
ISOLATED := $(PY) tools/isolation.py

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
  ifneq ($(filter $(or $(NAME),%),$(LEFT_OUT)),)
    SAY_LEFT_OUT := echo 'Left out $(LEFT_OUT), which needs the Labyrinth data: run "make data", or pass DATA=path.'
  endif
endif

names = $(basename $(notdir $(1)))
SOURCES := $(sort $(wildcard notebooks/[0-9][0-9]_*.py))
CHAPTERS := $(filter $(or $(NAME),%),$(filter-out $(LEFT_OUT),$(call names,$(SOURCES))))
ifneq ($(filter-out $(call names,$(SOURCES)),$(NAME)),)
  COMMA := ,
  $(error There is no chapter "$(NAME)". NAME is one of: $(subst $() ,$(COMMA) ,$(call names,$(SOURCES))))
endif
stamps = $(patsubst %,build/stamps/%.json,$(filter $(1),$(CHAPTERS)))
STAMPS := $(call stamps,%)
CHECK_NAMED = $(if $(filter $(NEEDS_DATA),$(NAME)),$(CHECK_DATA))

# A chapter starts worker processes if it, or a module of apparatus/ that it imports, runs a study
# or uses loky. Both `make figures` and `make check-notebooks` run such chapters one at a time.
CODE := ^[^\#]*
naming = $(call names,$(shell grep -slE '$(CODE)($(1))' $(2) /dev/null))
WORKERS := monte_carlo|loky
VIA_APPARATUS := $(foreach module,$(call naming,$(WORKERS),notebooks/apparatus/*.py),|apparatus.*[ .]$(module)([ ,]|$$))
WITH_WORKERS := $(call naming,$(WORKERS)$(subst $() |,|,$(VIA_APPARATUS)),$(SOURCES))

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
.PHONY: help accelerate figures chapter rerun restore data lab book quotes map test pytest \
	check-quotes check-notebooks check-portable check-oldest check-released check-book check-pins \
	lint bench lost-runs seeds field clean environment FORCE

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-16s %s\n", $$1, $$2}' Makefile

figures: $(STAMPS) | environment ## Run the chapters that are out of date; store and report what differs: [NAME=...]
	@$(SAY_LEFT_OUT)
	@$(PY) tools/statement.py $(CHAPTERS)

chapter: | accelerate ## Run one chapter, and store it exactly as it comes out: NAME=04_sigma_points
	@$(CHECK_NAMED)
	@$(PY) tools/chapter.py --force "$$NAME"

rerun: | accelerate ## Run a chapter with other parameters: NAME=... [SET="runs=200"] [PARAMS=my.yaml] [OUT=folder]
	@$(CHECK_NAMED)
	@$(PY) tools/rerun.py "$$NAME" --set="$$SET" --params="$$PARAMS" --out="$$OUT" $(ARGS)

restore: | with-notebooks ## Put a chapter back as it is in git, and keep your version in reruns/: NAME=...
	@$(PY) tools/edits.py restore "$$NAME"

accelerate: | with-notebooks ## Compile the fast path, unless it is cached or PAPERLIB_PLAIN=1
	@$(if $(wildcard paperlib/fast),$(ISOLATED) -c 'import paperlib; paperlib.accelerate()')

data: | environment ## Download the Labyrinth data, or copy it from DATA=path
	@$(PY) tools/dataset.py $(if $(DATA),copy "$$LABYRINTH_DATA",download)

lab: | accelerate ## Open the chapters in JupyterLab
	$(ISOLATED) --keep-home -m jupyterlab --LabApp.default_url=/lab/tree/notebooks/01_idea.ipynb $(ARGS)

book: | with-notebooks with-book ## Build the chapters and docs as offline HTML, in build/book: [DRAFT=1]
	@$(if $(DRAFT),,$(PY) tools/edits.py check)
	rm -rf build/book
	$(ISOLATED) -m sphinx --quiet --fail-on-warning --conf-dir docs . build/book
	@echo "Open build/book/index.html"

quotes: | with-notebooks ## Refresh the numbers quoted in prose from the stored results
	@$(PY) tools/quotes.py --write

map: | with-notebooks ## Write docs/paper_map.md, from the paper's equations to cells, functions and tests
	@$(PY) tools/paper_map.py --write

test: check-quotes pytest check-notebooks ## Run the tests and check the notebooks, figures and quoted numbers

pytest: | accelerate with-test ## Run the tests alone: [ARGS="-k rules"]
	@$(if $(LEFT_OUT),,$(CHECK_DATA))
	$(ISOLATED) -m pytest -q -ra -n 2 --dist worksteal --ignore tests/project/test_book.py $(ARGS)

check-quotes: | with-notebooks ## Check the numbers quoted in prose
	$(PY) tools/quotes.py

check-notebooks: | accelerate ## Check the pairs, outputs (nbval), figures and results: [NAME=...]
	@$(if $(LEFT_OUT),$(CHECK_NAMED),$(CHECK_DATA))
	@$(PY) tools/check.py --skip=$(LEFT_OUT) --with-workers="$(WITH_WORKERS)" $(NAME)
	@$(SAY_LEFT_OUT)

check-portable: ## The same with two BLAS threads and numba compiling for a generic CPU
	NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR="$$PWD/build/numba-generic" \
		$(MAKE) --no-print-directory check-notebooks THREADS=2

check-oldest: ## Run the library's tests on the oldest versions that it declares
	@$(call require,3.11 3.12)
	$(BASE) -m venv --clear build/oldest
	build/oldest/bin/python -m pip install --quiet --disable-pip-version-check --only-binary :all: --no-compile \
		$$($(BASE) tools/oldest.py) 'pandas==2.2.*' 'pyparsing<3.3' hypothesis pytest pytest-xdist
	export NUMBA_CACHE_DIR="$$PWD/build/oldest/numba"; \
		build/oldest/bin/python tools/isolation.py -c 'import paperlib; assert paperlib.accelerate()' && \
		build/oldest/bin/python tools/isolation.py -m pytest -q -n 2 --dist worksteal $(LIBRARY_TESTS) $(ARGS)

check-pins: | with-pins ## Check that every Python named above can install the pins from wheels
	@$(PY) tools/pins.py $(PYTHONS)

check-released: | accelerate with-test ## Run the examples and tests of each release on today's library: [ARGS="-k density"]
	@$(ISOLATED) tools/released.py -n 2 --dist worksteal $(ARGS)

check-book: book | with-test with-browser ## Check the book in Chromium: maths, figures, links, no outside request
	$(ISOLATED) -m pytest -q tests/project/test_book.py
	$(PY) tools/check_book.py

lint: | with-notebooks with-test ## Run ruff and mypy
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

bench: | with-bench ## Time the filters beside other libraries
	PYTHONPATH=notebooks $(PY) -m benchmarks $(ARGS)

lost-runs: | accelerate ## Measure how often each three-body filter loses a run (slow)
	$(PY) -m benchmarks.lost_runs $(ARGS)

seeds: | accelerate ## Run chapter 9's studies at seeds 0, 1 and 2, then chapter 9 (slow)
	PYTHONPATH=notebooks $(PY) -m benchmarks.seeds $(ARGS)
	@$(PY) tools/chapter.py --force 09_verdicts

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
queue = $(if $(word 2,$1),$(eval $(word 2,$1): | $(word 1,$1))$(call queue,$(wordlist 2,99,$1)))
$(call queue,$(call stamps,$(WITH_WORKERS)))
$(call queue,$(call stamps,$(filter-out $(WITH_WORKERS),$(CHAPTERS))))
$(call stamps,09_%): $(call stamps,04_% 06_% 07_% 08_%)
-include $(wildcard $(STAMPS:.json=.d))

# A chapter that another Python ran is out of date.
ifneq ($(filter figures,$(MAKECMDGOALS)),)
  VERSION := $$($(BASE) -E -c 'import sys; print(sys.version)' 2>/dev/null || echo unknown)
  $(filter $(STAMPS),$(shell grep -sLF "$(VERSION)" $(STAMPS) /dev/null)): FORCE
endif

# Stop unless BASE is one of the given versions. The test runs on any Python, however old.
KIND := import platform, sys; \
  print("%s %d.%d%s" % ((platform.python_implementation(),) + sys.version_info[:2] + (getattr(sys, "abiflags", ""),)))
require = found=$$($(BASE) -c '$(KIND)' 2>/dev/null); \
  for version in $(1); do test "$$found" = "CPython $$version" && exit; done; \
  echo "error:" $(BASE) "is $${found:-not a Python that runs}, and this needs one of CPython $(1)." \
    "Name one, as in \"make $(MAKECMDGOALS) PYTHON=python$(firstword $(1))\", or use conda with environment.yml." >&2; \
  exit 1

environment:
	@$(call require,$(PYTHONS))
	@$(if $(OUR_CONDA),,$(BASE) tools/environment.py create)

# Each installs one extra of pyproject.toml, unless it is there already.
with-%: environment
	@$(PY) tools/environment.py install $* $(if $(OUR_CONDA),--conda)
