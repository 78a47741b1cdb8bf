"""Printing from the ranks of an MPI job."""

import sys


def write_line(text: object, *, error: bool = False) -> None:
    """Write text and its newline at once, to standard output or standard error.

    Unbuffered, `print` sends the newline apart. Another rank's text may come between, and Open MPI 5 may move the
    unfinished line to the other stream.
    """
    print(f"{text}\n", end="", file=sys.stderr if error else sys.stdout, flush=True)
