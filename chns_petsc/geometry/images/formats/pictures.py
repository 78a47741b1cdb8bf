"""Pictures other than TIFFs, and the one value that a colour counts as."""

import warnings
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.formats.stored import PIECE, RowReader, StoredImage
from chns_petsc.mesh.arrays import Array

_FORMATS = ("PNG", "BMP", "GIF", "JPEG", "PPM")  # some of Pillow's other formats start programs
_GREY = ("1", "L", "I", "F", "I;16", "I;16L", "I;16B", "I;16N")
_DARK, _WHITE = 32, 240
BITS = "1-bit"  # the kind whose values are 0 and 255
BY_INDEX = "its values are the indices of its palette"
BY_PALETTE = "its values are the brightness of its palette; `labels` would pick by the stored indices"


def open_picture(stack: ExitStack, file: IO[bytes], by_index: bool) -> StoredImage:
    """`by_index` takes a palette's indices in place of its colours."""
    from PIL import Image, ImageOps

    start = file.read(26)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*decompression bomb.*")
        warnings.filterwarnings("error", message=".*(Corrupt EXIF|Truncated File).*")
        try:
            picture: Any = stack.enter_context(Image.open(file, formats=_FORMATS))
        except Image.UnidentifiedImageError:
            raise InputError(
                f"is not an .npy or .npz array, nor a picture that can be read (TIFF, {', '.join(_FORMATS)}). "
                "Values with no header need shape_in_file and dtype"
            ) from None
        except Image.DecompressionBombError:
            raise InputError("has too many pixels to unpack at once; store it as a TIFF or an .npy array") from None
        # A phone's further pictures are previews. The writer of an animation may merge frames that are alike.
        if picture.format != "MPO" and getattr(picture, "n_frames", 1) > 1:
            raise InputError("is an animation. Give one picture, a TIFF stack or a folder of slices")
        notes: tuple[str, ...] = ()
        if picture.getexif().get(0x0112, 1) in range(2, 9):
            picture, notes = ImageOps.exif_transpose(picture), ("it is turned as its orientation tag says",)
        picture.load()
    (width, height), kind = picture.size, BITS if picture.mode == "1" else f"mode {picture.mode}"

    def in_mode(mode: str) -> RowReader:
        def read(rows: Array) -> Array:
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
                parts = [picture.crop((0, int(run[0]), width, int(run[-1]) + 1)) for run in runs]
            return np.concatenate([np.asarray(part if part.mode == mode else part.convert(mode)) for part in parts])

        return read

    if picture.mode == "P" and by_index:
        values, kind, notes = in_mode("P"), f"palette {bytes(picture.getpalette()).hex()}", (*notes, BY_INDEX)
    elif picture.mode in _GREY and (picture.mode not in ("1", "L") or "transparency" not in picture.info):
        values = in_mode("L" if picture.mode == "1" else picture.mode)
    elif start.startswith(b"\x89PNG") and start[24] == 16 and picture.getextrema()[0][1] == 0:
        raise InputError("has 16-bit colours, of which only the upper 8 bits can be read. Save it as grey")
    else:
        values, more = shades(in_mode("RGBA"), height, width)
        notes += more or (BY_PALETTE,) * (picture.mode == "P")
    return StoredImage(
        (height, width), lambda _, rows: values(rows), kind, is_picture=True, access="whole", notes=notes
    )


def brightness(colours: Array, alpha: Any = 255) -> Array:
    """The luma of ITU-R BT.601."""
    red, green, blue = (colours[..., channel].astype(float) for channel in range(3))
    return (299 * red + 587 * green + 114 * blue) * alpha / 255_000


def shades(rgba: RowReader, height: int, width: int) -> tuple[RowReader, tuple[str, ...]]:
    """Brightness, where what is clear is 0. That would lose the dark parts of a drawing, which counts by opacity."""
    clear, lightest, darkest, is_opaque, step = 0, 0.0, 255.0, True, max(PIECE // width, 1)
    for start in range(0, height, step):
        colours = rgba(np.arange(start, min(start + step, height)))
        alpha, luma = colours[..., 3], brightness(colours)
        clear, is_opaque = clear + int(np.count_nonzero(alpha == 0)), is_opaque and alpha.min() == 255
        lightest, darkest = luma.max(where=alpha > 0, initial=lightest), luma.min(where=alpha > 127, initial=darkest)

    def by_brightness(rows: Array) -> Array:
        return brightness(colours := rgba(rows), colours[..., 3])

    if is_opaque or (lightest > 0 and (darkest >= _DARK or not clear)):
        return by_brightness, ()
    if lightest >= _WHITE or (lightest >= _DARK and 2 * clear < height * width):
        raise InputError(
            "has dark, light and transparent parts, so it is not plain which are meant. Save it in black and white, "
            "with no transparency"
        )
    return lambda rows: rgba(rows)[..., 3], ("it is a drawing on a transparent ground, and counts by its opacity",)
