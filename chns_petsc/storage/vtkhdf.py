"""fields.vtkhdf: a few kilobytes that present fields.h5 to ParaView as a time series of grids."""

import io
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.storage.files import FIELDS_FILE, FORMAT_VERSIONS, VTKHDF, write_atomically
from chns_petsc.storage.layout import OFFSET, SOLID, FileLayout

VIEWED_FIELDS = ("phi", "mu", "pressure", "velocity")


def write_vtkhdf(folder: Path, layout: FileLayout, times: Sequence[float], offsets: Sequence[Sequence[float]]) -> None:
    """Describe the frames at these times, which must be whole. It is replaced, so a viewer may hold the old one."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSIONS[VTKHDF]
        root = file.create_group("VTKHDF")
        steps = root.create_group("Steps")
        if layout.is_stretched:
            _describe_edges(root, layout, len(times))
        else:
            _describe_image(root, layout)
        steps.attrs["NSteps"] = len(times)
        steps["Values"] = times
        cell_data = root.create_group("CellData")
        for name in (*VIEWED_FIELDS, *layout.scalars):
            if name in layout.names:
                cell_data[name] = h5py.ExternalLink(FIELDS_FILE, f"/{name}")
        if layout.has_solids:  # the reader wants an axis of time, on which every step can take the first entry
            view = h5py.VirtualLayout((1, *layout.shape(SOLID)), layout.dtype)
            view[0] = h5py.VirtualSource(FIELDS_FILE, SOLID, layout.shape(SOLID))
            cell_data.create_virtual_dataset(SOLID, view)
            for name in cell_data:
                steps[f"CellDataOffsets/{name}"] = np.arange(len(times)) * (name != SOLID)
        if layout.moves:
            root[f"FieldData/{OFFSET}"] = np.array(offsets)
            steps[f"FieldDataOffsets/{OFFSET}"] = np.arange(len(times))
            steps[f"FieldDataSizes/{OFFSET}"] = np.tile((3, 1), (len(times), 1))  # components and tuples
    write_atomically(folder / VTKHDF, image.getvalue(), durable=False)  # a resume writes it anew


def _describe_image(root: h5py.Group, layout: FileLayout) -> None:
    flat = 3 - layout.dim
    root.attrs["Version"] = (2, 0)
    root.attrs["Type"] = np.bytes_("ImageData")
    root.attrs["WholeExtent"] = [end for count in layout.cells + (0,) * flat for end in (0, count)]
    root.attrs["Origin"] = layout.origin + (0.0,) * flat
    root.attrs["Spacing"] = layout.spacing + (layout.finest,) * flat
    root.attrs["Direction"] = np.eye(3).ravel()


def _describe_edges(root: h5py.Group, layout: FileLayout, frames: int) -> None:
    """VTK reads this from 9.7 on. The forms that it read before would need each cell's corners, and flat copies."""
    root.attrs["Version"] = (2, 7)
    root.attrs["Type"] = np.bytes_("RectilinearGrid")
    root.attrs["Dimensions"] = [count + 1 for count in (*layout.cells, 0)[:3]]
    for axis, name in enumerate("XYZ"):
        root[f"{name}Coordinates"] = layout.coordinates(axis, faces=True) if axis < layout.dim else [0.0]
        root[f"Steps/{name}CoordinatesOffsets"] = np.zeros(frames, dtype=int)
