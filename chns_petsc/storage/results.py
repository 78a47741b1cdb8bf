"""Reading a run back, in any Python session."""

import math
import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.schema.fields import face_axis, face_velocity
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.storage import exports, structure, surfaces
from chns_petsc.storage.files import FIELDS_FILE, stored
from chns_petsc.storage.folder import holds_run, read_case, read_status
from chns_petsc.storage.frames import Contents, read_contents, read_from
from chns_petsc.storage.layout import SOLID, FileLayout
from chns_petsc.storage.run_tables import DROPS_TABLE, STAGES_TABLE, read_diagnostics, read_optional


def curl(velocity: np.ndarray, layout: FileLayout, right: int, up: int, strides: Mapping[int, int]) -> np.ndarray:
    """∂u_up/∂x_right − ∂u_right/∂x_up by central differences, which are one-sided next to a wall.

    `strides` lists the grid's axes along which `velocity` is sampled, x first, and the stride in cells along each.
    """

    def derivative(values: np.ndarray, axis: int) -> np.ndarray:
        along, stride, cells = -1 - list(strides).index(axis), strides[axis], layout.cells[axis]
        if layout.periodic[axis] and cells % stride == 0:
            count, centres = values.shape[along], layout.axes[axis].centres(np.arange(-stride, cells + 1, stride))
            wrapped = values.take(np.arange(-1, count + 1), along, mode="wrap")
            return np.gradient(wrapped, centres, axis=along).take(np.arange(1, count + 1), along)
        centres = layout.coordinates(axis)[::stride]
        return np.gradient(values, centres, axis=along, edge_order=2 if len(centres) > 2 else 1)

    return derivative(velocity[..., up], right) - derivative(velocity[..., right], up)


class Results:
    """The stored output of a finished, live or killed run. It needs neither PETSc nor an MPI launcher.

    Every access reads the folder as it is now, and holds no file open afterwards. Fields are indexed [y, x] or
    [z, y, x]. A frame is chosen by its index `frame` (negative from the end), or as the one nearest to `time`;
    with neither, it is the last. Only whole frames are ever seen.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not holds_run(self.folder):
            raise InputError(f"{self.folder} {'holds no run' if self.folder.is_dir() else 'is not a folder'}.")

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @property
    def case(self) -> Case:
        """The case that was run."""
        return read_case(self.folder)

    @property
    def status(self) -> dict[str, Any]:
        """The contents of run.json."""
        return read_status(self.folder)

    @property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """The columns of diagnostics.csv, with one entry for each step."""
        return read_diagnostics(self.folder)

    @property
    def drops(self) -> dict[str, np.ndarray]:
        """The columns of drops.csv, with one entry for each drop and time. It is empty if the run lists no drops."""
        return read_optional(self.folder, DROPS_TABLE)

    @property
    def stages(self) -> dict[str, np.ndarray]:
        """The columns of stages.csv, with one entry for each stage that has ended. It is empty if there are none."""
        return read_optional(self.folder, STAGES_TABLE)

    @property
    def times(self) -> np.ndarray:
        """The time of each frame."""
        return self._contents().times if self._fields.exists() else np.empty(0)

    @property
    def steps(self) -> np.ndarray:
        """The step of each frame."""
        return self._contents().steps if self._fields.exists() else np.empty(0, dtype=np.int64)

    @property
    def field_names(self) -> tuple[str, ...]:
        """The fields that the run stores."""
        return self._contents().layout.names if self._fields.exists() else ()

    def coordinates(self, name: str = "phi") -> tuple[np.ndarray, ...]:
        """The x, y (and z) positions of a field's values: cell centres, but faces along the axis of u, v or w."""
        layout = self._contents().layout
        return tuple(layout.coordinates(axis, faces=axis == face_axis(name)) for axis in range(layout.dim))

    def edges(self) -> tuple[np.ndarray, ...]:
        """The x, y (and z) positions of the cells' edges, from one side of the box to the other."""
        layout = self._contents().layout
        return tuple(layout.coordinates(axis, faces=True) for axis in range(layout.dim))

    @property
    def offsets(self) -> np.ndarray:
        """For each frame, how far the box has moved along x, y (and z). Without [frame] it stays at zero."""
        contents = self._contents()
        return contents.offsets[:, : contents.layout.dim]

    def field(self, name: str, frame: int | None = None, *, time: float | None = None) -> np.ndarray:
        """One frame of a stored field, as it is stored."""
        contents = self._contents()
        return self._read(contents, name, self._choose(contents, frame, time))

    def pressure(self, frame: int | None = None, *, time: float | None = None) -> np.ndarray:
        """The pressure that a gauge reads, as opposed to the scheme's p."""
        return self.field("pressure", frame, time=time)

    def velocity(self, frame: int | None = None, *, time: float | None = None) -> np.ndarray:
        """The velocity at cell centres, with its x, y and z components along the last axis (z is zero in 2D)."""
        contents = self._contents()
        index, layout = self._choose(contents, frame, time), contents.layout
        if "velocity" in layout.names or not layout.has_face_velocity:
            return self._read(contents, "velocity", index)
        velocity = np.zeros(layout.shape("velocity"), dtype=layout.dtype)
        for axis, name in enumerate(face_velocity(layout.dim)):
            faces = self._read(contents, name, index)
            velocity[..., axis] = (np.delete(faces, 0, -1 - axis) + np.delete(faces, -1, -1 - axis)) / 2
        return velocity

    def vorticity(self, frame: int | None = None, *, time: float | None = None) -> np.ndarray:
        """The curl of the velocity at cell centres, to second order: a vector in 3D, and else ∂v/∂x − ∂u/∂y."""
        velocity, layout = self.velocity(frame, time=time), self._contents().layout
        strides = dict.fromkeys(range(layout.dim), 1)
        if layout.dim == 2:
            return curl(velocity, layout, 0, 1, strides)
        return np.stack([curl(velocity, layout, *axes, strides) for axes in ((1, 2), (2, 0), (0, 1))], axis=-1)

    @property
    def solid(self) -> np.ndarray | None:
        """Each cell's solid fraction, or None without solids. Fields have no meaning where it is 1."""
        contents = self._contents()
        if not contents.layout.has_solids:
            return None
        self._choose(contents, 0, None)  # it is written with the first frame
        return read_from(self._fields, lambda file: file[SOLID][...])

    def structure_factor(self, frame: int | None = None, *, time: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Wave numbers k, and the mean S(k) over each shell of |∫ (φ − its mean) exp(−i k·x) dV|² / V."""
        phi, layout = self.field("phi", frame, time=time), self._contents().layout
        if layout.is_stretched:
            raise InputError(f"{self.folder}: {structure.NEEDS_EQUAL_CELLS}.")
        domain = Domain(layout.size, layout.cells, layout.origin, layout.coordinate_system)
        return structure.structure_factor(phi, domain, layout.periodic, self.solid)

    def structure_length(self, frame: int | None = None, *, time: float | None = None) -> float:
        """2π Σ S / Σ k S, the wavelength of the pattern."""
        return structure.structure_length(*self.structure_factor(frame, time=time))

    def interface(self, frame: int | None = None, *, time: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """φ = 0 as vertices in x, y(, z), and for each segment or triangle the indices of its own.

        φ > 0 lies to the left of a segment, and behind a triangle whose vertices run anticlockwise.
        """
        phi = self.field("phi", frame, time=time)
        return surfaces.interface(phi, self._contents().layout, surfaces.symmetry_planes(self.case), self.solid)

    def write_interface(self, path: str | Path, frame: int | None = None, *, time: float | None = None) -> Path:
        """Write one frame's interface as .vtp or .stl, or that of all frames as .pvd with a folder of .vtp files."""
        path, contents = Path(path), self._contents()
        kind, index = exports.surface_format(path), self._choose(contents, frame, time)
        if kind == ".pvd":
            frames = range(len(contents.times)) if frame is None and time is None else [index]
            names = {each: f"{path.stem}_frames/{each:05d}.vtp" for each in frames}
            for each, name in names.items():
                self.write_interface(path.parent / name, each)
            parts = exports.collection((contents.times[each], name) for each, name in names.items())
        elif kind == ".stl":
            parts = exports.stl(surfaces.in_space(self.interface(index), contents.layout), contents.times[index])
        else:
            parts = exports.polydata(self.interface(index), contents.times[index])
        exports.write_export(path, parts)
        return path

    @property
    def _fields(self) -> Path:
        return stored(self.folder, FIELDS_FILE)

    def _contents(self) -> Contents:
        return read_contents(self._fields)

    def _choose(self, contents: Contents, frame: int | None, time: float | None) -> int:
        count = len(contents.times)
        if frame is not None and time is not None:
            raise InputError("Choose a frame by its index or by its time, not both.")
        if count == 0:
            raise InputError(f"{self.folder} holds no whole frame.")
        if time is not None:
            first, last = contents.times[[0, -1]]
            slack = 1e-6 * max(abs(first), abs(last))
            if math.isnan(time) or not first - slack <= time <= last + slack:
                raise InputError(f"{self.folder} has frames from t = {first:g} to {last:g}, and none near {time:g}.")
            return int(abs(contents.times - time).argmin())
        frame = -1 if frame is None else operator.index(frame)
        if not -count <= frame < count:
            raise InputError(f"{self.folder} has frames 0 to {count - 1}, and no frame {frame}.")
        return frame % count

    def _read(self, contents: Contents, name: str, index: int) -> np.ndarray:
        if name not in contents.layout.names:
            raise InputError(f"{self.folder} stores no {name}, only {', '.join(contents.layout.names)}.")
        path = self._fields

        def whole(file: h5py.File) -> bool:
            return index < file.attrs["frames"] and file["time"][index] == contents.times[index]

        values = read_from(path, lambda file: file[name][index])
        if not read_from(path, whole):
            raise InputError(f"Frame {index} of {self.folder} was dropped while it was read, by a resume or a new run.")
        return values
