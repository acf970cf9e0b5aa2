VENV ?= .venv
BIN = $(VENV)/bin
NATIVE = $(shell find smd -name '*.pyx' -o -name '*.pxd' -o -name '*.h' -o -name '*.cpp')

.PHONY: setup run test lint docs

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml setup.py scripts/install.sh $(NATIVE)
	scripts/install.sh --editable $(VENV) dev
	touch $@

# Trains a distance-3 decoder, then scores it on fresh 120-round shots.
run: RUN := runs/$(shell date +%Y-%m-%d_%H-%M-%S)
run: setup
	$(BIN)/smd train distance=3 trainer.max_time=00:00:02:30 output=$(RUN)
	$(BIN)/smd evaluate --checkpoint $(RUN)/best.safetensors \
		--distance 3 --rounds 120 --p 0.0015 --max_shots 50000

# The tests start many processes, which need not each compile the package again.
test: setup
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(filter %.h %.cpp,$(NATIVE)) $(wildcard */*.c tests/libsmd/*.cpp)
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the manual into site/, and fails on a broken link.
docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
