"""What every format gives: pages of rows, as the file has them."""

from collections.abc import Callable
from typing import IO, Any, Literal, NamedTuple

import numpy as np

from chns_petsc.mesh.arrays import Array

# What reading a part takes: that part alone, all that comes before it, or the whole.
Access = Literal["parts", "stream", "whole"]
RowReader = Callable[[Array], Array]

PIECE = 2**21  # values that are held at once, unless one layer has more


class StoredImage(NamedTuple):
    shape: tuple[int, ...]  # ((pages,) rows, columns)
    read: Callable[[int, Array], Array]  # some rising rows of one page
    kind: str  # of its values. The slices of a folder must agree in it
    is_fortran: bool = False  # the array's axes are the reverse of these
    is_picture: bool = False  # y runs downwards
    access: Access = "parts"
    notes: tuple[str, ...] = ()  # what a user might not expect
    verify: Callable[[], None] = lambda: None  # against a checksum of the whole, which reading by parts skips


def read_exactly(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    if len(content := file.read(size)) < size:
        raise EOFError("it ends before the last of its values")
    return content


def read_rows(file: IO[bytes], offset: int, width: int, dtype: np.dtype[Any], rows: Array) -> Array:
    """Of values that lie one after another, with one read for each run of neighbours."""
    size = width * dtype.itemsize
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    content = b"".join(read_exactly(file, offset + int(run[0]) * size, len(run) * size) for run in runs)
    return np.frombuffer(content, dtype).reshape(len(rows), width)
