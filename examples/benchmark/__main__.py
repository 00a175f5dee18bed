"""Lets `python examples/benchmark` work from any folder."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    from benchmark.command_line import main

    sys.exit(main())
