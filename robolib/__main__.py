"""`python -m robolib`, which is the `robolib` command."""

import sys

from robolib.presentation.cli import main

if __name__ == "__main__":
    sys.exit(main())
