PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
DEMOS := site_hazard site_spectrum hayward_scenario regional_map

.PHONY: demo demos test bench $(DEMOS)

demo: site_hazard

demos: $(DEMOS)

# The plot command reads the last calculation.
$(DEMOS): $(VENV)/.run
	mkdir -p demos/$@/output
	cd demos/$@ && $(BIN)/oq run job.ini --exports csv
	$(BIN)/oq-cgmfas plot -o demos/$@/output/comparison.png
	$(if $(filter site_spectrum,$@),$(BIN)/oq-cgmfas plot --kind uhs -o demos/$@/output/uhs.png)
	@echo "See demos/$@/output/comparison.png and the CSV files beside it."

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/run.py

$(VENV)/.run: setup.cfg setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@echo "The engine compiles itself on its first import. This takes a minute or two, once."
	$(BIN)/oq-cgmfas doctor
	touch $@

$(VENV)/.dev: $(VENV)/.run
	$(BIN)/pip install --quiet torch==2.13.0 --editable '.[train,dev]'
	touch $@
