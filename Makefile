# Every target first brings .venv up to date, which is instant when nothing has changed. See docs/install.md.

IN_VENV := bash scripts/in_venv.sh

.PHONY: test demo lint setup

# A sourced ROS 2 offers pytest plugins written for the system's older pytest. They would crash this one.
test: setup
	@PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(IN_VENV) python -m pytest $(PYTEST_ARGS)

demo: setup
	@$(IN_VENV) python scripts/demo.py

lint: setup
	$(IN_VENV) ruff check .
	$(IN_VENV) ruff format --check .
	$(IN_VENV) mypy ins_aided

setup:
	@bash scripts/setup.sh
