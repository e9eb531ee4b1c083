PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench site

demo: $(VENV)/.installed
	@printf '%s\n' '' '== 1 of 2: What are the errors of eight CZ gates on the simulated Willow? ==' \
		'The gates run as one layer, and each Pauli term of their errors is learned to 0.003.' \
		'Errors are in radians a layer, and times count layers.' ''
	$(BIN)/hamtest layer --processor willow_pink --gates 8 --epsilon 3e-3 --seed 1 --plot chip.png
	@printf '%s\n' '' '== 2 of 2: Is the Hamiltonian of the hydrogen molecule 2-local? 4-local? ==' \
		'It is k-local if each term acts on at most k qubits. Its evolution is simulated, and the' \
		'test sees only counts: "close" means yes, and "far" means no.' \
		'The distance is the size of the terms that are too wide, in hartree. Times are in 1 / hartree.' ''
	$(BIN)/hamtest test examples/h2.data --local 2 --local 4 --epsilon 0.08 --seed 1 --plot h2.png
	@printf '%s\n' '' 'chip.png maps the error of each gate onto the chip.' \
		'h2.png shows the two tests of the molecule.' \
		'To write a test of your own, start at docs/tutorials/1-first-test.md.'

# One BLAS thread each, or the test workers fight over the cores. Bytecode is kept, or after
# `make demo`, which installs none, each interpreter that a test starts compiles Cirq again.
test: $(VENV)/.with-dev
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench ONLY="speed echo"` runs some of them.
bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ONLY)

# The manual, from docs/_build/html/index.html. This runs the tutorials, and any warning fails it.
# `make site PLOTS=1` also renews the copies of their plots in docs/pictures/tutorials.
site: $(VENV)/.with-dev docs/_build/.package
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet \
		--define renew_plots=$(or $(PLOTS),0) docs docs/_build/html

# A tutorial's outputs are kept until its code changes, or the package does.
docs/_build/.package: $(shell find cirq_hamtest -name '*.py' -o -name '*.pyi')
	rm -rf docs/_build
	mkdir docs/_build
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.with-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
