"""`python -m chns_petsc`."""

import sys

from chns_petsc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
