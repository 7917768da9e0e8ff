PYTHON ?= python3
VENV ?= .venv
PYTHON_VERSION ?= 3.12
BIN := $(abspath $(VENV))/bin
TREES ?= $(wildcard ../shared/studies/*/nshm22.xml ../shared/studies/*/eshm20.xml)
DEMOS := site_study fourier_hazard hayward_scenario apennine_scenario regional_map

.PHONY: demo demos test lint audit bench engine $(DEMOS)

demo: site_study

demos: $(DEMOS)

# The plot command reads the last calculation.
$(filter-out site_study,$(DEMOS)): $(VENV)/.run
	mkdir -p demos/$@/output
	cd demos/$@ && $(BIN)/oq run job.ini --exports csv
	$(BIN)/oq-cgmfas plot -o demos/$@/output/comparison.png
	@echo "See demos/$@/output/comparison.png and the CSV files beside it."

site_study: $(VENV)/.run
	$(BIN)/oq-cgmfas study demos/$@/job.ini -o demos/$@/output
	@echo "Open demos/$@/output/report.html."

# The tools are installed, and the checks run, while the engine compiles itself.
test: $(VENV)/.installed
	$(MAKE) --no-print-directory --jobs 2 lint $(VENV)/.run
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every GSIM of the engine, and every branch of the logic trees that TREES names.
audit: $(VENV)/.dev $(VENV)/.run
	AUDIT_TREES="$(TREES)" OMP_NUM_THREADS=1 $(BIN)/pytest tests/audit --numprocesses auto --quiet

bench: $(VENV)/.dev $(VENV)/.run
	$(BIN)/python benchmarks/run.py

# Outside CI: make engine ENGINE=3.26.2 PYTHON_VERSION=3.12
engine:
	tools/engine_tests.sh "$(ENGINE)" "$(PYTHON_VERSION)"

$(VENV)/.installed: setup.cfg setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.run: $(VENV)/.installed
	@echo "The engine compiles itself on its first import. This takes a minute or two, once."
	$(BIN)/oq-cgmfas doctor
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/pip install --quiet torch==2.13.0 --editable '.[train,dev]'
	touch $@
