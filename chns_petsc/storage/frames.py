"""Reading the whole frames of a fields.h5, which a run may be writing or may have died in."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.storage.files import FIELDS_FILE, open_to_read
from chns_petsc.storage.layout import OFFSET, FileLayout

T = TypeVar("T")

# A reader that meets the writer halfway through a flush gets an error from HDF5, and soon after none.
RETRY_SECONDS = (0.0, 0.01, 0.03, 0.1, 0.3)


@dataclass(frozen=True)
class Contents:
    """The layout of a file, and the steps and times of its whole frames."""

    layout: FileLayout
    steps: np.ndarray
    times: np.ndarray
    interrupted: bool  # a frame is being written, or was when the run was killed
    offsets: np.ndarray  # of the box in each frame, in x, y and z


def read_from(path: Path, read: Callable[[h5py.File], T]) -> T:
    """Call `read` on a fresh view of the file. Any failure that lasts is an InputError."""
    for pause in RETRY_SECONDS:
        time.sleep(pause)
        try:
            with open_to_read(path, FIELDS_FILE) as file:
                return read(file)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"{path} does not exist.") from None
        except (OSError, RuntimeError, KeyError, ValueError, IndexError, TypeError, AttributeError) as error:
            failure = error
    raise InputError(f"{path} can't be read: {failure}.") from failure


def read_contents(path: Path) -> Contents:
    def read(file: h5py.File) -> Contents:
        if "frames" not in file.attrs:
            raise InputError(f"{path} is not a {FIELDS_FILE} of chns_petsc: it has no frames.")
        whole, interrupted = slice(int(file.attrs["frames"])), bool(file.attrs["writing"])
        layout, times = FileLayout.of_file(file), file["time"][whole]
        offsets = file[OFFSET][whole] if layout.moves else np.zeros((len(times), 3))
        return Contents(layout, file["step"][whole], times, interrupted, offsets)

    return read_from(path, read)
