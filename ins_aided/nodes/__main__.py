"""`python -m ins_aided.nodes NAME [--ros-args …]` starts an executable, however the package was installed."""

import sys

from ins_aided.nodes import main
from ins_aided.settings.files import NODE_NAMES

_EXECUTABLES = (*NODE_NAMES, "all_nodes")

if len(sys.argv) < 2 or sys.argv[1] not in _EXECUTABLES:
    print(f"error: name one of {', '.join(_EXECUTABLES)}", file=sys.stderr)
    sys.exit(2)
sys.exit(getattr(main, sys.argv[1])())
