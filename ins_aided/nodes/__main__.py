"""`python -m ins_aided.nodes NAME [--ros-args …]` starts an executable, however the package was installed."""

import sys

from ins_aided.nodes import main

sys.exit(getattr(main, sys.argv[1])())
