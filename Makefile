# Needs Rust and Python. Everything else goes into .venv and target.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test lint wheel

example: .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/optihandle solve examples/e04rjf.qps

# With --release and --workspace, cargo reuses the dependencies that were compiled for the extension.
test: .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	cargo test --quiet --release --workspace --locked
	$(BIN)/python -m pytest --quiet

lint: .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml optihandle
	cargo fmt --all --check
	cargo fmt --manifest-path rust/fuzz/Cargo.toml --check
	PYO3_PYTHON='$(CURDIR)/$(BIN)/python' cargo clippy --quiet --release --workspace --all-targets --locked -- -D warnings
	cargo clippy --quiet --release --manifest-path rust/fuzz/Cargo.toml --target-dir target -- -D warnings

wheel: .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet 'maturin>=1.9,<2'
	$(BIN)/maturin build --release --locked --interpreter $(BIN)/python --out dist

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
