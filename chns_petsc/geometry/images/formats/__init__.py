"""The values in a picture, a stack of pictures or a stored array, a piece at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.formats.arrays import open_npy, open_npz, open_raw
from chns_petsc.geometry.images.formats.pictures import open_picture
from chns_petsc.geometry.images.formats.slices import open_slices
from chns_petsc.geometry.images.formats.stored import StoredImage
from chns_petsc.geometry.images.formats.tiff import open_tiff
from chns_petsc.schema.sections.image import ImageKeys
from chns_petsc.schema.spelling import quote, shorten


@contextmanager
def open_stored(path: Path, keys: ImageKeys, is_slice: bool = False) -> Iterator[StoredImage]:
    """The content decides on the format. Any failure to read, inside the block too, is an InputError."""
    name = f"has a slice {path.name} that" if is_slice else path
    try:
        with ExitStack() as stack:
            if path.is_dir() and not is_slice:
                yield open_slices(path, lambda file: open_stored(file, keys, is_slice=True))
            else:
                yield _open_file(stack, path, keys, is_slice)
    except InputError as error:
        raise InputError(f"{name} {error}") from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{name} can't be read: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{name} is damaged, or has a layer too large for the memory") from None
    except Exception as error:  # the decoders raise errors of a dozen kinds
        raise InputError(f"{name} is damaged or cut short ({shorten(str(error).strip(), 120)})") from None


def _open_file(stack: ExitStack, path: Path, keys: ImageKeys, is_slice: bool) -> StoredImage:
    if path.exists() and not path.is_file():
        raise InputError("is not a file")
    # A small buffer, since each page of a TIFF has a header far from the next.
    file, size = stack.enter_context(path.open("rb", buffering=512)), path.stat().st_size
    start = file.read(6)
    file.seek(0)
    if start.startswith(b"PK") and not keys.dtype:
        return open_npz(stack, file, keys.array)
    if keys.array is not None:
        raise InputError(f"is not an .npz file, so it has no array {quote(keys.array)}; remove that key")
    if keys.shape_in_file and keys.dtype:
        return open_raw(file, size, keys.shape_in_file, keys.dtype)
    if start == b"\x93NUMPY":
        return open_npy(file, size)
    if start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return open_tiff(stack, file, keys, is_slice)
    if path.suffix.lower() == ".raw":
        raise InputError('has no header, so it needs shape_in_file = [nz, ny, nx] and a dtype such as "uint8"')
    return open_picture(stack, file, keys.labels is not None)
