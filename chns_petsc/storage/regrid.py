"""Starting from stored fields: the last frame of a fields.h5, remapped to this rank's block of any grid on that box."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.parallel import on_root, together
from chns_petsc.schema.fields import face_axis, face_velocity
from chns_petsc.storage import files
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.frames import read_contents, read_from
from chns_petsc.storage.layout import SOLID, FileLayout
from chns_petsc.storage.surfaces import extended_into_solids

EXTENSION_CELLS = 3  # by which φ is extended into solids, where a new grid may find a little fluid


class _Axis:
    """One axis of the transfer. Positions are counted in stored cells from the start of the window that is read.

    For a radius, `inner` is that of the lower side, in stored cells.
    """

    def __init__(
        self, stored_cells: int, periodic: bool, cells: int, start: int, count: int, inner: float | None
    ) -> None:
        self.unchanged = stored_cells == cells
        faces = np.arange(start, start + count + 1) * stored_cells / cells
        first = int(faces[0]) - 1  # one more cell on each side gives the slopes
        self.faces = faces - first
        window = np.arange(first, int(np.ceil(faces[-1])) + 1)
        self.cell_indices = window % stored_cells if periodic else window.clip(0, stored_cells - 1)
        wider = np.arange(window[0] - EXTENSION_CELLS, window[-1] + EXTENSION_CELLS + 1)
        self.wider_indices = wider % stored_cells if periodic else wider.clip(0, stored_cells - 1)
        self.face_indices = window.clip(0, stored_cells)
        self._first_radius = None if inner is None else inner + first

    def _weigh(self, middle: np.ndarray, width: np.ndarray | float) -> tuple[np.ndarray | float, np.ndarray]:
        """The weights and the centroids of some intervals. About an axis, they are those of rings."""
        if self._first_radius is None:
            return width, middle
        radius = self._first_radius + middle
        return width * radius, middle + width**2 / (12 * radius)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Means over the new cells of a piecewise linear profile through the old ones, along the last axis.

        That keeps the integral, and the slopes (monotonised central) are limited so that no new extremum appears.
        """
        inner = values[..., 1:-1]
        if self.unchanged:
            return inner
        left, right = inner - values[..., :-2], values[..., 2:] - inner
        below = np.arange(1, 1 + inner.shape[-1])
        centres = self._weigh(below + 0.5, 1.0)[1]
        steepest = np.minimum(abs(left), abs(right)) * (left * right > 0) / (centres - below)
        slope = np.clip((left + right) / 2, -steepest, steepest)
        # Cut at the faces of both grids; the midpoint rule is exact on each piece.
        cuts = np.union1d(self.faces, np.arange(np.ceil(self.faces[0]), self.faces[-1]))
        weight, middle = self._weigh((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts))
        cell, starts = cuts[:-1].astype(int) - 1, np.searchsorted(cuts, self.faces[:-1])
        pieces = (inner[..., cell] + slope[..., cell] * (middle - centres[cell])) * weight
        return np.add.reduceat(pieces, starts, axis=-1) / np.add.reduceat(weight, starts)

    def at_lower_faces(self, values: np.ndarray, from_faces: bool) -> np.ndarray:
        """Linear interpolation along the last axis, from the old faces or else the old cell centres."""
        position = self.faces[:-1] - (0.0 if from_faces else 0.5)
        below = position.astype(int)
        weight = position - below
        return (1 - weight) * values[..., below] + weight * values[..., below + 1]


def _read_window(
    dataset: h5py.Dataset, frame: int | None, indices: Sequence[np.ndarray], *component: int
) -> np.ndarray:
    """The values at the given x, y, z indices, read as a few boxes: an index list may wrap or repeat at its ends."""
    runs = []
    for wanted in reversed(indices):
        edges = [0, *(np.flatnonzero(np.diff(wanted) != 1) + 1), len(wanted)]
        runs.append([(slice(a, b), slice(wanted[a], wanted[a] + b - a)) for a, b in itertools.pairwise(edges)])
    window = np.empty([len(wanted) for wanted in reversed(indices)])
    for box in itertools.product(*runs):
        target, source = zip(*box, strict=True)
        window[target] = dataset[source] if frame is None else dataset[frame, *source, *component]
    return window


def _transfer(file: h5py.File, frame: int, axes: list[_Axis], name: str, normal: int | None = None) -> np.ndarray:
    """A stored field on the new block: in cells, or on the lower faces of the axis `normal`."""
    from_faces = face_axis(name) is not None
    indices = [axis.face_indices if from_faces and i == normal else axis.cell_indices for i, axis in enumerate(axes)]
    component = [normal] if normal is not None and not from_faces else []
    values = _read_window(file[name], frame, indices, *component)
    return _remapped(_finite(values, name), axes, normal, from_faces)


def _transfer_beside_solids(file: h5py.File, frame: int, axes: list[_Axis]) -> np.ndarray:
    """φ from the fluid alone, since what solids hold has no meaning. It is NaN deep inside them."""
    indices, inner = [axis.wider_indices for axis in axes], (slice(EXTENSION_CELLS, -EXTENSION_CELLS),) * len(axes)
    solid, phi = _read_window(file[SOLID], None, indices), _finite(_read_window(file["phi"], frame, indices), "phi")
    phi, known = (
        extended_into_solids(it, solid, [False] * len(axes), EXTENSION_CELLS)[inner] for it in (phi, np.ones(phi.shape))
    )
    phi, known = _remapped(phi, axes), _remapped(known, axes)
    return np.divide(phi, known, out=np.full(phi.shape, np.nan), where=known > 0.5)


def _finite(values: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(f"initial.file: {name} is not finite in the last frame.")
    return values


def _remapped(values: np.ndarray, axes: list[_Axis], normal: int | None = None, from_faces: bool = False) -> np.ndarray:
    for i, axis in enumerate(axes):
        values = axis.at_lower_faces(values, from_faces) if i == normal else axis.average(values)
        values = np.moveaxis(values, -1, 0)  # brings the next axis last, and in the end restores the order
    return np.ascontiguousarray(values)


def _velocity_sources(path: Path, stored: FileLayout, case: Case) -> Sequence[str]:
    """The dataset to take each component from, or none if the stored velocity is not wanted."""
    if not (case.physics.flow and stored.flow) or case.initial.velocity is not None:
        return ()
    if stored.has_face_velocity:
        return face_velocity(stored.dim)
    if "velocity" in stored.names:
        return ("velocity",) * stored.dim
    raise InputError(
        f"initial.file: {path} is of a run with flow, but its velocity was not stored. Set initial.velocity."
    )


def _find_last_frame(path: Path, case: Case) -> tuple[Path, FileLayout, int]:
    path = files.stored(path, files.FIELDS_FILE) if path.is_dir() else path
    try:
        contents = read_contents(path)
    except InputError as error:
        raise InputError(f"initial.file: {error}") from error
    stored = contents.layout
    if not len(contents.steps) or "phi" not in stored.names:
        raise InputError(f"initial.file: {path} holds no frame of phi.")
    size = stored.domain.size
    if stored.dim != case.domain.dim or not np.allclose(size, case.domain.size, rtol=1e-9, atol=0):
        raise InputError(
            f"initial.file: {path} is of a box of size [{', '.join(f'{side:.10g}' for side in size)}], but domain.size "
            f"is {list(case.domain.size)}. The cells may differ, the box may not."
        )
    if stored.axisymmetric != case.domain.axisymmetric:
        raise InputError(
            f"initial.file: {path} is of {'an axisymmetric' if stored.axisymmetric else 'a planar'} run, in which the "
            f'same phi is another body. Set domain.coordinates = "{stored.domain.coordinates}".'
        )
    if stored.axisymmetric and abs(stored.origin[0] - case.domain.origin[0]) > 1e-9 * size[0]:
        raise InputError(
            f"initial.file: {path} starts at the radius {stored.origin[0]:.10g}, but domain.origin at "
            f"{case.domain.origin[0]:.10g}. The cells may differ, the box may not."
        )
    return path, stored, len(contents.steps) - 1


def read_initial(path: Path, case: Case, block: OwnedBlock) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
    """This rank's block of φ, with the stored mass, and of the face velocities, which still need projecting.

    The faces of an open upper side are left out, since the stepper finds them from the divergence. φ is NaN where
    the stored run had no fluid near.
    """
    source, stored, frame = on_root(block.comm, f"read {path}", lambda: _find_last_frame(Path(path), case))
    names = _velocity_sources(source, stored, case)
    radii = (-stored.domain.axes[0].locate(0.0), None) if stored.axisymmetric else (None,) * stored.dim
    sizes = zip(stored.cells, stored.periodic, block.cells, block.start, block.count, radii, strict=True)
    axes = [_Axis(*of_axis) for of_axis in sizes]

    def read(file: h5py.File) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        velocity = tuple(_transfer(file, frame, axes, name, normal) for normal, name in enumerate(names))
        phi = _transfer_beside_solids(file, frame, axes) if stored.has_solids else _transfer(file, frame, axes, "phi")
        return phi, velocity or None

    with together(block.comm, f"read {source}"):
        return read_from(source, read)
