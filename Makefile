# make demo: run the main job on synthetic data.  make test: run the tests.  make lint: check the code.

PYTHON ?= python3
BIN := .venv/bin
BUILT := .venv/built
SOURCES := pyproject.toml setup.py meson.build $(wildcard codes/*.map codes/*/*.f90 codes/*/*.c codes/*/meson.build)

.PHONY: demo test lint install package clean

demo: $(BUILT)
	$(BIN)/sola-tomo demo .

test: $(BUILT)
	$(BIN)/python -m pytest

install: $(BUILT)

lint: .venv/linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/fortitude check codes

# Builds a wheel from the source archive, installs it outside the checkout, and runs the demo there.
# All of it happens in a folder with a space and an accent, as users' folders have.
package: .venv/linters
	rm -rf dist
	top=$$(mktemp -d) && trap 'rm -rf "$$top"' EXIT && folder="$$top/My études" && mkdir "$$folder" && \
	  TMPDIR="$$folder" $(BIN)/python -m build && $(PYTHON) -m venv "$$folder/venv" && \
	  "$$folder/venv/bin/pip" install --quiet dist/*.whl && cd "$$folder" && venv/bin/sola-tomo demo demo

clean:
	rm -rf .venv build dist sola_tomo/*.so *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo "Python 3.11 or later is needed. Type: make PYTHON=python3.12 $(MAKECMDGOALS)" >&2; exit 1; }
	$(PYTHON) -m venv .venv

$(BUILT): $(SOURCES) | $(BIN)/pip
	@sh scripts/need_gfortran.sh
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[test]"
	@touch $@

.venv/linters: $(BUILT)
	$(BIN)/pip install --quiet --disable-pip-version-check --requirement .ci/requirements.txt
	@touch $@
