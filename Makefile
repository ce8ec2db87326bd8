BIN := .venv/bin
# The tests use every core already, and numpy's idle threads would spin in each process.
quick test test-slow: export OPENBLAS_NUM_THREADS ?= 1

.DEFAULT_GOAL := demo
.PHONY: demo quick test test-slow lint bench lock

demo:
	@scripts/setup demo
	$(BIN)/testbed demo

quick:
	@scripts/setup quick
	@$(BIN)/python -m compileall -q testbed analysis optimizer
	$(BIN)/pytest -n auto --maxprocesses 8 -m "not (heavy or alone or slow)"

test:
	@scripts/setup test
	@# The tests start the command hundreds of times, and Python may be set not to keep its bytecode.
	@$(BIN)/python -m compileall -q testbed analysis optimizer
	$(BIN)/pytest -n 3 -m "not slow and not alone"
	$(BIN)/pytest -m "not slow and alone"

test-slow:
	@scripts/setup slow
	$(BIN)/pytest -n 3 -m "slow and not alone"
	$(BIN)/pytest -m "slow and alone"

lint:
	@scripts/setup lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	cd playbooks && PATH="$(CURDIR)/$(BIN):$$PATH" ANSIBLE_INVENTORY=localhost, ansible-lint --offline --project-dir . .

bench:
	@scripts/setup slow
	$(BIN)/python -m benchmarks

lock:
	@scripts/setup lint
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" pyproject.toml --group dev -o requirements.lock
