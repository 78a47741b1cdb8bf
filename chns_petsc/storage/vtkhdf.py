"""fields.vtkhdf: a few kilobytes that present fields.h5 to ParaView as a time series of images."""

import io
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.storage.files import FIELDS_FILE, FORMAT_VERSIONS, VTKHDF, write_atomically
from chns_petsc.storage.layout import SOLID, FileLayout

VIEWED_FIELDS = ("phi", "mu", "pressure", "velocity")


def write_vtkhdf(folder: Path, layout: FileLayout, times: Sequence[float]) -> None:
    """Describe the frames at these times, which must be whole. It is replaced, so a viewer may hold the old one."""
    flat = 3 - layout.dim
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSIONS[VTKHDF]
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = (2, 0)
        root.attrs["Type"] = np.bytes_("ImageData")
        root.attrs["WholeExtent"] = [end for count in layout.cells + (0,) * flat for end in (0, count)]
        root.attrs["Origin"] = layout.origin + (0.0,) * flat
        root.attrs["Spacing"] = layout.spacing + (min(layout.spacing),) * flat
        root.attrs["Direction"] = np.eye(3).ravel()
        steps = root.create_group("Steps")
        steps.attrs["NSteps"] = len(times)
        steps["Values"] = times
        cell_data = root.create_group("CellData")
        for name in VIEWED_FIELDS:
            if name in layout.names:
                cell_data[name] = h5py.ExternalLink(FIELDS_FILE, f"/{name}")
        if layout.has_solids:  # the reader wants an axis of time, on which every step can take the first entry
            view = h5py.VirtualLayout((1, *layout.shape(SOLID)), layout.dtype)
            view[0] = h5py.VirtualSource(FIELDS_FILE, SOLID, layout.shape(SOLID))
            cell_data.create_virtual_dataset(SOLID, view)
            for name in cell_data:
                steps[f"CellDataOffsets/{name}"] = np.arange(len(times)) * (name != SOLID)
    write_atomically(folder / VTKHDF, image.getvalue(), durable=False)  # a resume writes it anew
