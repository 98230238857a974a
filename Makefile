PYTHON ?= python3
WORKERS ?= 3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint bench

demo: $(INSTALLED)
	$(BIN)/firmquote demo

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder

# mypy cannot see through the editable install, so it reads a temporary package of symlinks.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && mkdir "$$tree/firmquote" && \
	for part in codecs configs gateway replay; do ln -s "$(CURDIR)/$$part" "$$tree/firmquote/"; done && \
	cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --strict --config-file "$(CURDIR)/pyproject.toml" -p firmquote

bench: $(INSTALLED)
	for measure in table cluster scaling market first-run; do $(BIN)/python benchmarks/replay_speed.py $$measure || exit; done

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
