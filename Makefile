BIN := .venv/bin
# Tests and benchmarks open real windows, so keep them off the desktop where that can be done.
VIRTUAL_SCREEN = $(if $(shell command -v xvfb-run),env -u WAYLAND_DISPLAY xvfb-run -a -s "-screen 0 1920x1200x24 -noreset")
QUICK_TESTS := tests/core tests/config tests/tasks tests/released
WINE_FOLDER ?= $(HOME)/.cache/megbci-wine
WORKERS ?= 2

.PHONY: setup demo quick test test-windows lint wheels bench screenshots

setup:
	@sh scripts/system-packages.sh
	@sh scripts/environment.sh test .venv

demo: setup
	$(BIN)/megbci demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: setup
	$(BIN)/ruff check .
	$(VIRTUAL_SCREEN) $(BIN)/pytest --numprocesses=2 --dist=loadfile $(QUICK_TESTS)

# Three workers suit two cores, since many tests wait on a stream or a window.
# Sorting files by their number of tests would start the few long ones last.
# Compiling first spares every process that a test starts, and glibc is told to reuse large arrays.
test: lint
	$(BIN)/python -m compileall -q megbci_gui
	MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=500000000 \
	$(VIRTUAL_SCREEN) $(BIN)/pytest --numprocesses=3 --dist=loadfile --no-loadscope-reorder

# The longest tests come near the usual time limit under Wine.
test-windows: setup
	$(VIRTUAL_SCREEN) bash scripts/wine.sh "$(WINE_FOLDER)" -m pytest --numprocesses=$(WORKERS) \
		--dist=loadfile --no-loadscope-reorder --timeout=1200 -rfEs $(TESTS)

# MNE-RT brings Numba, which changes how MNE runs, so it is kept out of .venv.
bench:
	@sh scripts/system-packages.sh
	@sh scripts/environment.sh bench .venv-bench
	$(VIRTUAL_SCREEN) .venv-bench/bin/python -m benchmarks $(ONLY)

wheels: setup
	sh scripts/check-platforms.sh

screenshots: setup
	$(VIRTUAL_SCREEN) $(BIN)/python scripts/screenshots.py
