"""`python -m chns_petsc`."""

import gc
import sys

from chns_petsc.cli.main import main

if __name__ == "__main__":
    status = main()
    gc.freeze()  # a last search for garbage among Numba's objects would only delay the exit
    sys.exit(status)
