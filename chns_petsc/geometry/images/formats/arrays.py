"""NumPy's files, and raw values with no header."""

import math
import struct
import zipfile
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.formats.stored import StoredImage, read_exactly, read_rows
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.spelling import quote, shorten

_SAMPLE, _PLACES = 2**14, 8  # values, and where, by which a raw file's layout is judged


def _flat(file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> StoredImage:
    def read(page: int, rows: Array) -> Array:
        return read_rows(file, offset, shape[-1], dtype, page * shape[-2] + rows)

    return StoredImage(shape, read, dtype.name)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    return formats.read_array_header_1_0(file) if is_first else formats.read_array_header_2_0(file)


def open_npy(file: IO[bytes], end: int) -> StoredImage:
    """From the file's position up to `end`."""
    shape, is_fortran, dtype = _header(file)
    if dtype.kind not in "biuf":
        raise InputError(f"must hold real numbers or booleans, not {'Python objects' if dtype.hasobject else dtype}")
    if min(shape, default=0) < 0 or file.tell() + math.prod(shape) * dtype.itemsize > end:
        raise EOFError(f"it ends before the last of its {math.prod(shape):,} values")
    return _flat(file, file.tell(), shape[::-1] if is_fortran else shape, dtype)._replace(is_fortran=is_fortran)


def open_npz(stack: ExitStack, file: IO[bytes], name: str | None) -> StoredImage:
    """Numbers and notes that are stored beside the one image need no name to tell them from it."""
    archive = stack.enter_context(zipfile.ZipFile(file))
    shapes = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                shapes[member[:-4]] = _header(stream)[0]
    images = [key for key, shape in shapes.items() if len(shape) >= 2]
    listed = shorten(", ".join(map(quote, images)), 200)
    if not images:
        raise InputError("holds no array of two or three dimensions. If it is an archive of slices, unpack it")
    if name is None and len(images) > 1:
        raise InputError(f"holds several arrays: {listed}. Choose one, as in array = {quote(images[0])}")
    if name is not None and name not in shapes:
        raise InputError(f"has no array {quote(name)}; it holds {listed}")
    entry = archive.getinfo(f"{images[0] if name is None else name}.npy")
    if entry.compress_type != zipfile.ZIP_STORED:
        return open_npy(stack.enter_context(archive.open(entry)), entry.file_size)._replace(access="stream")

    def verify() -> None:
        if archive.testzip():
            raise ValueError("its checksum is wrong")

    # zipfile seeks by reading. A member's header has 30 bytes, and ends with the lengths of two more parts.
    start = entry.header_offset + 30 + sum(struct.unpack("<HH", read_exactly(file, entry.header_offset + 26, 4)))
    file.seek(start)
    return open_npy(file, start + entry.file_size)._replace(verify=verify)


def open_raw(file: IO[bytes], size: int, shape: tuple[int, ...], name: str) -> StoredImage:
    """Nothing in the file confirms the keys, so its size must, and the likeness of neighbouring values."""
    has_order, count = name[0] in "<>", math.prod(shape)
    dtype = np.dtype(name) if has_order else np.dtype(name).newbyteorder("<")
    if size != count * dtype.itemsize:
        cure = f"That is {size // count} for each value" if size and size % count == 0 else "It must have no header"
        raise InputError(
            f"has {size:,} bytes, but shape_in_file = {list(shape)} and dtype = {quote(name)} make "
            f"{count * dtype.itemsize:,}. {cure}; check both keys"
        )
    length = min(_SAMPLE + 2 * max(shape), count)
    starts = np.unique(np.linspace(0, count - length, _PLACES).astype(int)).tolist()
    content = b"".join(read_exactly(file, start * dtype.itemsize, length * dtype.itemsize) for start in starts)
    integer = f"{dtype.str[0]}{'i' if dtype.kind == 'i' else 'u'}{dtype.itemsize}"
    words = np.frombuffer(content, integer).reshape(-1, length)
    if not has_order and _looks_swapped(words, dtype):
        raise InputError(
            f'looks big-endian. Give dtype = ">{dtype.str[1:]}" if it is, and "<{dtype.str[1:]}" if it is not'
        )
    for width in sorted(set(shape[:-1]) - {shape[-1]}):
        # Rows of the true length resemble the next, and rows of other lengths don't.
        along, given, other, near = (_roughness(words, shift) for shift in (1, shape[-1], width, 2 * width // 3))
        if width > 3 and min(shape) > 1 and given > 2.5 * max(other, along) and near > 2 * other:
            raise InputError(
                f"looks as if its rows were {width} values long, not {shape[-1]}. The axis that varies fastest comes "
                "last in shape_in_file. If the shape is right, save the array with numpy.save"
            )
    return _flat(file, 0, shape, dtype)


def _looks_swapped(words: Array, dtype: np.dtype[Any]) -> bool:
    """Shades would be smoother in the other byte order, and labels would be small whole numbers."""
    if len(levels := np.unique(words)) > 16:
        return _roughness(words.byteswap(), 1) < 0.7 * _roughness(words, 1)
    own, swapped = (np.isin(each.view(dtype), np.arange(256)).all() for each in (levels, levels.byteswap()))
    return bool(swapped and not own and len(levels) > 2)


def _roughness(words: Array, shift: int) -> float:
    """The mean difference of values so far apart, over their spread."""
    values = words.astype(float)
    differences = abs(values[:, shift:] - values[:, : values.shape[1] - shift])
    return float(differences.sum() / (differences.size * values.std() or 1.0))
