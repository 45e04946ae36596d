"""`python -m ins_aided` is `ins-aided`."""

import sys

from ins_aided.cli.main import program

sys.exit(program())
