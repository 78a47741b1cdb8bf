"""fields.xdmf: XML that presents fields.h5 to a ParaView that is too old for fields.vtkhdf."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from chns_petsc.schema.keys import AXES
from chns_petsc.storage.files import FIELDS_FILE, XDMF, replacing
from chns_petsc.storage.layout import OFFSET, SOLID, FileLayout
from chns_petsc.storage.vtkhdf import VIEWED_FIELDS

HEAD = b"""<?xml version="1.0"?>
<!-- chns_petsc: the frames of fields.h5 -->
<Xdmf Version="2.0"><Domain><Grid Name="frames" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = b"</Grid></Domain></Xdmf>\n"


def write_xdmf(folder: Path, layout: FileLayout, times: Sequence[float], offsets: Sequence[Sequence[float]]) -> None:
    """Describe the frames at these times, which must be whole."""
    with replacing(folder / XDMF, durable=False) as draft, draft.open("wb") as file:  # a resume writes it anew
        file.write(HEAD)
        file.writelines(_grid(layout, frame, time, offsets[frame]) for frame, time in enumerate(times))
        file.write(_TAIL)


def extend_xdmf(folder: Path, layout: FileLayout, times: Sequence[float], offsets: Sequence[Sequence[float]]) -> None:
    """Add the last of these frames in place, since writing all again would take longer with every frame."""
    path = folder / XDMF
    if len(times) > 1 and path.exists() and path.stat().st_size > len(_TAIL):
        with path.open("r+b") as file:
            end = file.seek(-len(_TAIL), os.SEEK_END)
            if file.read() == _TAIL:
                file.seek(end)
                file.write(_grid(layout, len(times) - 1, times[-1], offsets[-1]) + _TAIL)
                return
    write_xdmf(folder, layout, times, offsets)


def _grid(layout: FileLayout, frame: int, time: float, offset: Sequence[float]) -> bytes:
    """XDMF lists axes in z, y, x order. A 2D grid is one cell thick, since ParaView reads no cells of a flat one."""
    flat = 3 - layout.dim
    points = [count + 1 for count in layout.cells + (1,) * flat]
    if layout.is_stretched:
        topology, geometry = "3DRectMesh", "VXVYVZ"
        edges = zip(AXES[: layout.dim], points, strict=False)
        items = [_doubles(count, "HDF", f"{FIELDS_FILE}:/{name}_face") for name, count in edges]
        items += [_listed((0.0, layout.finest))] * flat
    else:
        topology, geometry = "3DCoRectMesh", "ORIGIN_DXDYDZ"
        items = [_listed(it[::-1]) for it in (layout.origin + (0.0,) * flat, layout.spacing + (layout.finest,) * flat)]
    lines = [
        f'<Grid Name="frame {frame}"><Time Value="{float(time)}"/>',
        f'<Topology TopologyType="{topology}" Dimensions="{_words(points[::-1])}"/>',
        f'<Geometry GeometryType="{geometry}">{"".join(items)}</Geometry>',
        *(_attribute(layout, name, frame) for name in (*VIEWED_FIELDS, *layout.scalars) if name in layout.names),
        *[_attribute(layout, SOLID, frame)] * layout.has_solids,
        *[f'<Attribute Name="{OFFSET}" Center="Grid">{_listed(offset)}</Attribute>'] * layout.moves,
    ]
    return "\n".join([*lines, "</Grid>\n"]).encode()


def _doubles(count: int, form: str, content: str) -> str:
    return f'<DataItem Dimensions="{count}" NumberType="Float" Precision="8" Format="{form}">{content}</DataItem>'


def _listed(numbers: Sequence[float]) -> str:
    return _doubles(len(numbers), "XML", _words(numbers))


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
