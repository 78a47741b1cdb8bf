"""Printing from the ranks of an MPI job."""

import sys
from functools import partial


def write_line(text: object, *, error: bool = False) -> None:
    """Write text and its newline at once, to standard output or standard error.

    Unbuffered, `print` sends the newline apart. Another rank's text may come between, and Open MPI 5 may move the
    unfinished line to the other stream.
    """
    write = partial(print, end="", file=sys.stderr if error else sys.stdout, flush=True)
    try:
        write(f"{text}\n")
    except UnicodeEncodeError:  # as in the C locale
        write(f"{text}\n".encode("ascii", "backslashreplace").decode())
