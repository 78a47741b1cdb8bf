"""Files for other programs: surfaces as VTK's polygonal data or as STL, and tables."""

import base64
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.storage.files import writing
from chns_petsc.storage.surfaces import Surface

SURFACE_FORMATS = (".vtp", ".stl", ".pvd")


def surface_format(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in SURFACE_FORMATS:
        raise InputError(
            f"{path} must end in .vtp (one frame for ParaView), .pvd (all frames for ParaView) or .stl (one frame)."
        )
    return suffix


def write_export(path: Path, parts: Iterable[bytes]) -> None:
    with writing(path) as draft, draft.open("wb") as file:
        file.writelines(parts)


def stl(mesh: Surface, time: float) -> Iterator[bytes]:
    """The binary form, whose header must not start with "solid"."""
    corners = mesh[0][mesh[1]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    facets["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    facets["corners"] = corners
    yield f"chns_petsc: phi = 0 at t = {time:.10g}".encode().ljust(80)
    yield len(facets).to_bytes(4, "little")
    yield facets.tobytes()


def polydata(mesh: Surface, time: float) -> Iterator[bytes]:
    vertices, cells = mesh
    count, size = cells.shape
    kind = "Lines" if size == 2 else "Polys"
    yield _start("PolyData", 'header_type="UInt64"') + b"<FieldData>\n"
    yield _array('Name="TimeValue" NumberOfTuples="1"', np.array([time]))
    yield f'</FieldData><Piece NumberOfPoints="{len(vertices)}" NumberOf{kind}="{count}"><Points>\n'.encode()
    yield _array('NumberOfComponents="3"', np.pad(vertices, ((0, 0), (0, 3 - size))))
    yield f"</Points><{kind}>\n".encode()
    yield _array('Name="connectivity"', cells)
    yield _array('Name="offsets"', size * np.arange(1, count + 1))
    yield f"</{kind}></Piece></PolyData></VTKFile>\n".encode()


def collection(files: Iterable[tuple[float, str]]) -> Iterator[bytes]:
    """A series in time, of files whose paths are relative to it."""
    yield _start("Collection") + b"\n"
    yield from (f'<DataSet timestep="{float(time)}" file={quoteattr(name)}/>\n'.encode() for time, name in files)
    yield b"</Collection></VTKFile>\n"


def _start(kind: str, more: str = "") -> bytes:
    file = f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" {more}>'
    return f'<?xml version="1.0"?>\n{file}<{kind}>'.encode()


def _array(attributes: str, values: np.ndarray) -> bytes:
    name, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int64", "<i8")
    content = values.astype(dtype).tobytes()
    text = base64.b64encode(len(content).to_bytes(8, "little") + content)
    return f'<DataArray type="{name}" {attributes} format="binary">'.encode() + text + b"</DataArray>\n"
