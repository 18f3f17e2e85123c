"""Run the command line as ``python -m bwsherpa``."""

import sys

from bwsherpa.cli import main

if __name__ == "__main__":
    sys.exit(main())
