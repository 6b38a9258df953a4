# make demo: run the main job on synthetic data.  make test: run the tests.  make lint: check the code.
# make docs: build the manual and the API reference as web pages.
# make wheel: build a Linux wheel that installs without a compiler.
# make lowest: run the demo on the lowest versions that pyproject.toml allows.

PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
BUILT := .venv/built
SOURCES := pyproject.toml setup.py meson.build $(wildcard codes/*.map codes/*/*.f90* codes/*/*.c codes/*/meson.build)

.PHONY: demo test lint docs install wheel package lowest clean

demo: $(BUILT)
	$(BIN)/sola-tomo demo .

# A process for each core, and so one thread of linear algebra in each. See tests/scheduling.py.
test: $(BUILT)
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/python -m pytest -p scheduling \
	  --numprocesses auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder

install: $(BUILT)

lint: .venv/linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/fortitude check codes

docs: .venv/documenters
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/docs
	@echo "Open build/docs/README.html in a browser."

# The wheel is built from the source archive, and auditwheel copies the Fortran runtime into it.
wheel: .venv/packagers
	rm -rf dist
	$(BIN)/python -m build --outdir dist/plain
	PATH="$$PWD/$(BIN):$$PATH" auditwheel repair --wheel-dir dist dist/plain/*.whl
	mv dist/plain/*.tar.gz dist && rm -r dist/plain

# Installs that wheel outside the checkout, and runs the demo there with no compiler on the path.
# All of it happens in a folder with a space and an accent, as users' folders have.
package:
	top=$$(mktemp -d) && trap 'rm -rf "$$top"' EXIT && folder="$$top/My études" && mkdir "$$folder" && \
	  TMPDIR="$$folder" $(MAKE) wheel && $(PYTHON) -m venv "$$folder/venv" && \
	  "$$folder/venv/bin/pip" install --quiet dist/*.whl && cp .ci/check_wheel.py "$$folder" && \
	  cd "$$folder" && env PATH="$$folder/venv/bin" python check_wheel.py && \
	  env PATH="$$folder/venv/bin" sola-tomo demo demo

# The build tools are held to their lowest versions too, so pip must not fetch its own.
# setuptools then goes, since it would hide that a library still needs its pkg_resources.
lowest:
	@sh scripts/need_gfortran.sh
	rm -rf $(LOWEST) && $(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --requirement $(LOWEST)/requirements.txt
	PATH="$$PWD/$(LOWEST)/bin:$$PATH" pip install --quiet --disable-pip-version-check --no-build-isolation .
	$(LOWEST)/bin/pip uninstall --quiet --yes setuptools
	cd $(LOWEST) && bin/python -I -m sola_tomo demo demo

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

.venv/documenters: $(BUILT) docs/requirements.txt
	$(BIN)/pip install --quiet --disable-pip-version-check --requirement docs/requirements.txt
	@touch $@

.venv/packagers: | $(BIN)/pip
	@sh scripts/need_gfortran.sh
	$(BIN)/pip install --quiet --disable-pip-version-check build "auditwheel>=6.4" patchelf
	@touch $@
