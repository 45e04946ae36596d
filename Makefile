# Every target first brings .venv up to date, which is instant when nothing has changed. See docs/install.md.

IN_VENV := bash scripts/in_venv.sh
# A sourced ROS 2 offers pytest plugins written for the system's older pytest. They would crash this one.
# Work stealing keeps neighbouring tests on one worker, so that a module's fixtures are seldom built twice.
PYTEST := PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(IN_VENV) python -m pytest \
	-p xdist.plugin --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: test quick demo lint setup

test: setup
	@$(PYTEST) $(PYTEST_ARGS)

# The maths, the supervisor, and a robot and a car from end to end.
QUICK := test/geometry test/strapdown test/settings test/test_layers.py test/test_manual.py \
	test/fusion/test_jacobians.py test/fusion/test_update.py test/fusion/test_timeline.py test/fusion/test_floor.py \
	test/fusion/test_integrity.py test/fusion/test_own_aid.py
quick: setup
	@$(PYTEST) $(QUICK) -k "not recorded_robots" $(PYTEST_ARGS)

demo: setup
	@$(IN_VENV) python scripts/demo.py

lint: setup
	$(IN_VENV) ruff check .
	$(IN_VENV) ruff format --check .
	$(IN_VENV) mypy ins_aided

setup:
	@bash scripts/setup.sh
