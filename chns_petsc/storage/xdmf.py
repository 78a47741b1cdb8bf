"""fields.xdmf: XML that presents fields.h5 to ParaView 5.11 and older, which can't read fields.vtkhdf."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from chns_petsc.storage.files import FIELDS_FILE, XDMF, replacing
from chns_petsc.storage.layout import SOLID, FileLayout
from chns_petsc.storage.vtkhdf import VIEWED_FIELDS

HEAD = b"""<?xml version="1.0"?>
<!-- chns_petsc: the frames of fields.h5 -->
<Xdmf Version="2.0"><Domain><Grid Name="frames" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = b"</Grid></Domain></Xdmf>\n"


def write_xdmf(folder: Path, layout: FileLayout, times: Sequence[float]) -> None:
    """Describe the frames at these times, which must be whole."""
    with replacing(folder / XDMF, durable=False) as draft, draft.open("wb") as file:  # a resume writes it anew
        file.write(HEAD)
        file.writelines(_grid(layout, frame, time) for frame, time in enumerate(times))
        file.write(_TAIL)


def extend_xdmf(folder: Path, layout: FileLayout, times: Sequence[float]) -> None:
    """Add the last of these frames in place, since writing all again would take longer with every frame."""
    path = folder / XDMF
    if len(times) > 1 and path.exists() and path.stat().st_size > len(_TAIL):
        with path.open("r+b") as file:
            end = file.seek(-len(_TAIL), os.SEEK_END)
            if file.read() == _TAIL:
                file.seek(end)
                file.write(_grid(layout, len(times) - 1, times[-1]) + _TAIL)
                return
    write_xdmf(folder, layout, times)


def _grid(layout: FileLayout, frame: int, time: float) -> bytes:
    """XDMF lists axes in z, y, x order. A 2D grid is one cell thick, since ParaView reads no cells of a flat one."""
    flat = 3 - layout.dim
    points = [count + 1 for count in layout.cells + (1,) * flat]
    origin, spacing = layout.origin + (0.0,) * flat, layout.spacing + (min(layout.spacing),) * flat
    item = '<DataItem Dimensions="3" NumberType="Float" Precision="8" Format="XML">{}</DataItem>'
    vectors = "".join(item.format(_words(vector[::-1])) for vector in (origin, spacing))
    lines = [
        f'<Grid Name="frame {frame}"><Time Value="{float(time)}"/>',
        f'<Topology TopologyType="3DCoRectMesh" Dimensions="{_words(points[::-1])}"/>',
        f'<Geometry GeometryType="ORIGIN_DXDYDZ">{vectors}</Geometry>',
        *(_attribute(layout, name, frame) for name in VIEWED_FIELDS if name in layout.names),
        *[_attribute(layout, SOLID, frame)] * layout.has_solids,
    ]
    return "\n".join([*lines, "</Grid>\n"]).encode()


def _attribute(layout: FileLayout, name: str, frame: int) -> str:
    shape, kind = layout.shape(name), "Vector" if name == "velocity" else "Scalar"
    real = f'NumberType="Float" Precision="{layout.dtype.itemsize}"'
    in_3d = f'Dimensions="{_words((1,) * (3 - layout.dim) + shape)}"'
    if name == SOLID:  # which has no axis of time
        data = f'<DataItem {real} Format="HDF" {in_3d}>{FIELDS_FILE}:/{name}</DataItem>'
    else:
        slab = (frame, *[0] * len(shape), 1, *[1] * len(shape), 1, *shape)  # its start, stride and count
        data = (
            f'<DataItem ItemType="HyperSlab" {real} {in_3d}>'
            f'<DataItem NumberType="Int" Dimensions="3 {len(shape) + 1}" Format="XML">{_words(slab)}</DataItem>'
            f'<DataItem {real} Dimensions="{_words((frame + 1, *shape))}" Format="HDF">{FIELDS_FILE}:/{name}</DataItem>'
            "</DataItem>"
        )
    return f'<Attribute Name="{name}" AttributeType="{kind}" Center="Cell">{data}</Attribute>'


def _words(numbers: Iterable[float]) -> str:
    return " ".join(map(str, numbers))
