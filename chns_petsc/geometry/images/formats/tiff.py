"""A TIFF as `tifffile` reads it, by the strips or tiles that hold the rows that are wanted."""

import functools
import logging
import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from logging.handlers import BufferingHandler
from typing import IO, Any

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.geometry.images.formats.pictures import BITS, BY_INDEX, BY_PALETTE, brightness, shades
from chns_petsc.geometry.images.formats.stored import RowReader, StoredImage, read_exactly, read_rows
from chns_petsc.mesh.arrays import Array
from chns_petsc.schema.sections.image import ImageKeys

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_MOST_CHANNELS = 4  # more are the slices of a stack, which tifffile calls channels unless it is told otherwise
_INVERTED = "its values are taken as stored, though a viewer shows them inverted"
_AXES = {"C": "channels", "T": "times", "Z": "slices"}


@contextmanager
def _strictly() -> Iterator[None]:
    """tifffile only logs that pages are lost, and goes on with the rest."""
    logger, warnings = logging.getLogger("tifffile"), BufferingHandler(sys.maxsize)
    level = logger.level  # which a script may have raised
    logger.setLevel(logging.WARNING)
    logger.addHandler(warnings)
    try:
        yield
    finally:
        logger.removeHandler(warnings)
        logger.setLevel(level)
    for record in warnings.buffer:
        if record.levelno >= logging.WARNING and "TiffTag" not in record.getMessage():
            raise ValueError(re.sub(r"<tifffile[^>]*> ", "", record.getMessage()))


def open_tiff(stack: ExitStack, file: IO[bytes], keys: ImageKeys, is_slice: bool) -> StoredImage:
    import tifffile

    with _strictly():
        # Each slice of an OME data set describes the whole of it.
        tiff = stack.enter_context(tifffile.TiffFile(file, is_ome=False if is_slice else None))
        pages, depth, notes = _pages(tiff, keys)
    first = pages[0].keyframe
    _, layers, height, width, _ = first.shaped
    is_truncated = len(pages) * layers < depth  # one header stands for all pages, as in ImageJ's large files
    if is_truncated and not (first.is_final and len(pages) == 1):
        raise ValueError(f"it has {len(pages)} of its {depth} pages")
    if first.is_final and first.dataoffsets[0] + first.nbytes * (depth if is_truncated else 1) > tiff.filehandle.size:
        raise EOFError(f"it ends before the last of its {depth * height * width:,} values")
    if (turn := first.tags.valueof("Orientation", 1)) in range(2, 9):
        notes += ("it is turned as its orientation tag says",)
    else:
        turn = 1

    @functools.lru_cache(maxsize=1)
    def whole(number: int) -> Array:
        page = first if is_truncated else pages[number]
        if page.keyframe.is_final:
            offset = page.dataoffsets[0] + is_truncated * number * first.nbytes
            values = np.frombuffer(read_exactly(file, offset, first.nbytes), tiff.byteorder + first.dtype.char)
        elif len(page.dataoffsets) < math.prod(page.keyframe.chunked):
            raise ValueError("some of its strips or tiles are missing")
        else:
            values = page.asarray()
        values = np.moveaxis(values.reshape(page.keyframe.shaped), 0, -1).reshape(layers, height, width, -1)
        values = values.swapaxes(1, 2) if turn > 4 else values
        return values[:, :: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]

    def samples(layer: int, rows: Array) -> Array:
        page = first if is_truncated else pages[layer // layers]
        with _strictly(), _decoding(page.keyframe):
            if turn > 1 or _unpacks_whole(page.keyframe):
                return whole(layer // layers)[layer % layers, rows]
            if _is_plain_bits(page.keyframe):
                packed = read_rows(file, page.dataoffsets[0], -(-width // 8), np.dtype(np.uint8), rows)
                return np.unpackbits(packed, axis=1, count=width)[..., None]
            if not page.keyframe.is_final:
                return _from_segments(file, page, rows)
        offset, dtype = page.dataoffsets[0] + is_truncated * layer * first.nbytes, tiff.byteorder + first.dtype.char
        values = read_rows(file, offset, width * first.samplesperpixel, np.dtype(dtype), rows)
        return values.reshape(len(rows), width, -1)

    shape = (width, height) if turn > 4 else (height, width)

    @functools.lru_cache(maxsize=1)
    def values_of(layer: int) -> tuple[RowReader, tuple[str, ...]]:
        page = first if is_truncated else pages[layer // layers].keyframe
        return _values(page, functools.partial(samples, layer), shape, keys.labels is not None)

    is_page_whole = turn > 1 or _unpacks_whole(first) or first.extrasamples
    return StoredImage(
        (depth, *shape) if depth > 1 else shape,
        lambda layer, rows: values_of(layer)[0](rows),
        _kind(first),
        is_picture=True,
        access="whole" if layers > 1 or (depth == 1 and is_page_whole) else "parts",
        notes=notes + values_of(0)[1],
    )


def _pages(tiff: Any, keys: ImageKeys) -> tuple[Any, int, tuple[str, ...]]:
    """The pages of the one stack, with no previews; its number of layers; and any note."""
    found = [level for series in tiff.series for level in series.levels if not level.keyframe.is_reduced]
    if not found:
        raise ValueError("it has no page")
    notes: tuple[str, ...] = ()
    for series in found:
        sizes = [(axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS" and n > 1]
        listed = " and ".join(f"{n} {_AXES.get(axis, 'pages')}" for axis, n in sizes)
        if len(sizes) > 1 or any(axis == "C" and n <= _MOST_CHANNELS for axis, n in sizes):
            raise InputError(f"has {listed}, not one stack of slices. Save the channel or the time that is meant")
        order = re.sub("[^xyz]", "", series.axes.lower())
        if keys.axes is None and not order.endswith("yx"):
            raise InputError(f'says that its axes are {series.axes}. If that is so, give axes = "{order}"')
        notes += tuple(f"its {listed} are taken as slices" for axis, _ in sizes if axis in "CT")
    first = found[0].keyframe
    if len(found) > 1 and (
        tiff.is_ome or any(series.size > series.keyframe.size for series in found if tiff.is_shaped)
    ):
        raise InputError(f"holds {len(found)} separate images. Save the one that is meant, or all as one stack")
    if len(found) == 1:
        if tiff.is_ome and any(page is None or page.parent is not tiff for page in found[0].pages):
            raise InputError("has some of its slices in other files. Give their folder")
        return found[0].pages, found[0].size // first.size * first.imagedepth, notes
    pages = [page for page in (each.aspage() for each in tiff.pages) if not page.is_reduced]  # written one by one
    for number, page in enumerate(pages, 1):
        if page.shape != first.shape or _kind(page) != _kind(first):
            one, other = (f"{it.imagewidth} x {it.imagelength} pixels of {_kind(it)}" for it in (first, page))
            raise InputError(f"has pages of different sizes or types: {one} on the first, and {other} on page {number}")
    return pages, len(pages) * first.imagedepth, notes


def _is_plain_bits(page: Any) -> bool:
    """As tifffile stores a mask: in one strip, however large."""
    is_plain = page.compression == page.fillorder == 1 and not page.is_tiled
    return is_plain and page.bitspersample == page.samplesperpixel == len(page.dataoffsets) == 1


def _unpacks_whole(page: Any) -> bool:
    is_one_strip = len(page.dataoffsets) == 1 and not page.is_final and not _is_plain_bits(page)
    return is_one_strip or page.shaped[:2] != (1, 1)


def _kind(page: Any) -> str:
    if page.bitspersample == 1 and page.photometric != _PALETTE:
        return BITS + " min-is-white" * (page.photometric == _MIN_IS_WHITE)
    return f"{page.dtype} {getattr(page.photometric, 'name', page.photometric)}".lower()


@contextmanager
def _decoding(page: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, ImportError, NotImplementedError) as error:
        if not re.search("imagecodecs|not supported|not a known", str(error)):
            raise
        raise InputError(
            f"can't be unpacked ({error}). Its compression is {getattr(page.compression, 'name', page.compression)}. "
            "Install the package imagecodecs, or save the file with no compression"
        ) from None


def _from_segments(file: IO[bytes], page: Any, rows: Array) -> Array:
    key = page.keyframe
    height, across = (key.tilelength, -(-key.imagewidth // key.tilewidth)) if key.is_tiled else (key.rowsperstrip, 1)
    if len(page.dataoffsets) != across * -(-key.imagelength // height):
        raise ValueError("some of its strips or tiles are missing")
    values = np.zeros((len(rows), *key.shaped[3:]), key.dtype)
    for band in np.unique(rows // height).tolist():
        wanted = slice(*np.searchsorted(rows, [band * height, (band + 1) * height]))
        for index in range(band * across, (band + 1) * across):
            content = read_exactly(file, page.dataoffsets[index], page.databytecounts[index])
            segment, place, _ = key.decode(content or None, index, jpegtables=page.jpegtables)
            if segment is not None:
                part = segment[0, rows[wanted] - band * height, : key.imagewidth - place[3]]
                values[wanted, place[3] : place[3] + part.shape[1]] = part
    return values


def _values(page: Any, samples: RowReader, shape: tuple[int, int], by_index: bool) -> tuple[RowReader, tuple[str, ...]]:
    """Grey as it is stored, and colours as in any other picture."""
    model, count = page.photometric, page.samplesperpixel
    if page.dtype is None or page.dtype.kind not in "biuf":
        raise InputError(f"must hold real numbers or booleans, not {page.dtype}")
    if model == _PALETTE and count == 1:
        table = brightness(page.colormap.T >> (8 if page.colormap.max() > 255 else 0))
        if page.parent.is_imagej:  # whose palette is only a way to show the values
            return lambda rows: samples(rows)[..., 0], (_INVERTED,) * bool(table[0] > table[-1])
        if by_index:
            return lambda rows: samples(rows)[..., 0], (BY_INDEX,)
        return lambda rows: table[samples(rows)[..., 0].astype(int)], (BY_PALETTE,)
    if model in (_MIN_IS_WHITE, _MIN_IS_BLACK) and count == 1:
        scale = np.uint8(255 if page.bitspersample == 1 else 1)
        return lambda rows: samples(rows)[..., 0] * scale, (_INVERTED,) * (model == _MIN_IS_WHITE)
    is_jpeg = model == _YCBCR and page.compression in (6, 7)  # which is decoded to RGB
    channels = 3 if is_jpeg else {_MIN_IS_BLACK: 1, _RGB: 3, _CMYK: 4}.get(model, math.inf)
    has_alpha = count == channels + 1 and (channels > 1 or tuple(page.extrasamples) in ((1,), (2,)))
    if count != channels and not has_alpha:
        raise InputError(f"has {count} channels of {_kind(page)}. Save the one that is meant as grey")
    if has_alpha and page.shaped[0] == 4 and page.parent.is_shaped:
        raise InputError('is stored as colours, as tifffile stores 4 slices without photometric="minisblack"')
    full = 1 if page.dtype.kind == "f" else 2**page.bitspersample - 1

    def rgba(rows: Array) -> Array:
        values = samples(rows) * 255.0 / full
        colours = values[..., [0, 1, 2] if channels > 1 else [0, 0, 0]]
        if model == _CMYK:
            colours = (255 - colours) * (1 - values[..., 3:4] / 255)
        return np.concatenate([colours, values[..., -1:]], axis=-1)

    return shades(rgba, *shape) if has_alpha else (lambda rows: brightness(rgba(rows)), ())
