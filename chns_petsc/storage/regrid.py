"""Starting from stored fields: the last frame of a fields.h5, remapped to this rank's block of any grid on that box."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.parallel import on_root, together
from chns_petsc.schema.fields import face_axis, face_velocity
from chns_petsc.storage import files
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.frames import Contents, read_contents, read_from
from chns_petsc.storage.last_level import LastLevel
from chns_petsc.storage.layout import SOLID, FileLayout
from chns_petsc.storage.remapping import AxisMap, Indices, read_window, remapped, slabs
from chns_petsc.storage.surfaces import extended_into_solids

EXTENSION_CELLS = 3  # by which φ is extended into solids, where a new grid may find a little fluid
Reader = Callable[[Indices], np.ndarray]


def _transfer(read: Reader, maps: Sequence[AxisMap], normal: int | None = None, from_faces: bool = False) -> np.ndarray:
    """A stored field on the new cells, or on their lower faces of the axis `normal`."""
    indices = [it.face_indices() if from_faces and i == normal else it.cell_indices() for i, it in enumerate(maps)]
    return remapped(read(indices), maps, normal, from_faces)


def _transfer_beside_solids(read: Reader, read_solid: Reader, maps: Sequence[AxisMap]) -> np.ndarray:
    """φ from the fluid alone, since what solids hold has no meaning. It is NaN deep inside them."""
    indices, inner = [it.cell_indices(EXTENSION_CELLS) for it in maps], slice(EXTENSION_CELLS, -EXTENSION_CELLS)
    solid, phi = read_solid(indices), read(indices)
    phi, known = (
        remapped(extended_into_solids(it, solid, [False] * len(maps), EXTENSION_CELLS)[(inner,) * len(maps)], maps)
        for it in (phi, np.ones(phi.shape))
    )
    return np.divide(phi, known, out=np.full(phi.shape, np.nan), where=known > 0.5)


def _find_last_frame(path: Path, case: Case) -> tuple[Path, Contents]:
    path = path.with_name(files.FIELDS_FILE) if path.name == files.CHECKPOINT else path
    path = files.stored(path, files.FIELDS_FILE) if path.is_dir() else path
    try:
        contents = read_contents(path)
    except InputError as error:
        raise InputError(f"initial.file: {error}") from error
    stored = contents.layout
    if not len(contents.steps):
        raise InputError(f"initial.file: {path} holds no frame of phi.")
    size = stored.size
    if stored.dim != case.domain.dim or not np.allclose(size, case.domain.size, rtol=1e-9, atol=0):
        raise InputError(
            f"initial.file: {path} is of a box of size [{', '.join(f'{side:.10g}' for side in size)}], but domain.size "
            f"is {list(case.domain.size)}. The cells may differ, the box may not."
        )
    if stored.axisymmetric != case.domain.axisymmetric:
        raise InputError(
            f"initial.file: {path} is of {'an axisymmetric' if stored.axisymmetric else 'a planar'} run, in which the "
            f'same phi is another body. Set domain.coordinates = "{stored.coordinate_system}".'
        )
    if stored.axisymmetric and abs(stored.origin[0] - case.domain.origin[0]) > 1e-9 * size[0]:
        raise InputError(
            f"initial.file: {path} starts at the radius {stored.origin[0]:.10g}, but domain.origin at "
            f"{case.domain.origin[0]:.10g}. The cells may differ, the box may not."
        )
    return path, contents


def _velocity_sources(available: Sequence[str], path: Path, dim: int) -> Sequence[str]:
    """The field to take each component from."""
    if set(face_velocity(dim)) <= set(available):
        return face_velocity(dim)
    if "velocity" in available:
        return ("velocity",) * dim
    raise InputError(
        f"initial.file: {path} is of a run with flow, but its velocity was not stored, and no whole checkpoint of its "
        "last frame lies beside it. Set initial.velocity."
    )


def _maps(stored: FileLayout, case: Case, block: OwnedBlock) -> list[AxisMap]:
    maps = []
    for i, (axis, start, count) in enumerate(zip(case.domain.axes, block.start, block.count, strict=True)):
        edges = np.arange(start, start + count + 1) * axis.cells / block.cells[i]
        maps.append(AxisMap.onto(stored.axes[i], stored.periodic[i], axis, edges, stored.axisymmetric and i == 0))
    return maps


def read_initial(path: Path, case: Case, block: OwnedBlock) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
    """This rank's block of φ, with the stored mass, and of the face velocities, which still need projecting.

    The faces of an open upper side are left out, since the stepper finds them from the divergence. φ is NaN where
    the stored run had no fluid near. If the block's grid has fewer cells than the case's, it is a coarse copy of that.
    """
    source, contents = on_root(block.comm, f"read {path}", lambda: _find_last_frame(Path(path), case))
    stored, frame = contents.layout, len(contents.steps) - 1
    with_flow = case.physics.flow and stored.flow and case.initial.velocity is None
    wanted = ("phi", *face_velocity(stored.dim) * with_flow)
    is_named = Path(path).name == files.CHECKPOINT  # then the frames give only the grid and the solids
    lacking = [name for name in wanted if is_named or name not in stored.names]
    level = LastLevel.find(source, contents, lacking, block.comm)
    if is_named and not level:
        raise InputError(f"initial.file: {path} is not a whole checkpoint of the run's last frame. Give {source}.")
    available = (*stored.names, *(lacking if level else ()))
    if "phi" not in available:
        raise InputError(f"initial.file: {source} holds no frame of phi.")
    names = _velocity_sources(available, source, stored.dim) if with_flow else ()
    maps = _maps(stored, case, block)

    def read(file: h5py.File) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        def window(name: str, normal: int | None, indices: Indices) -> np.ndarray:
            if level and name in lacking:
                values = level.read(name, indices)
            else:
                values = read_window(file[name], frame, indices, *[normal or 0] * (name == "velocity"))
            if not np.isfinite(values).all():
                raise InputError(f"initial.file: {name} is not finite in the last frame.")
            return values

        phi, *velocity = (np.empty(block.count[::-1]) for _ in range(1 + len(names)))
        for slab, part in slabs(maps):
            for normal, name in enumerate(names):
                velocity[normal][slab] = _transfer(
                    partial(window, name, normal), part, normal, face_axis(name) is not None
                )
            read_phi = partial(window, "phi", None)
            if stored.has_solids:
                phi[slab] = _transfer_beside_solids(read_phi, partial(read_window, file[SOLID], None), part)
            else:
                phi[slab] = _transfer(read_phi, part)
        return phi, tuple(velocity) or None

    with together(block.comm, f"read {source}"):
        return read_from(source, read)


def _transfer_on_interface(read: Reader, maps: Sequence[AxisMap]) -> np.ndarray:
    """The zeros away from the interface are no values, so the others are extended over them as into a solid."""
    return _transfer_beside_solids(read, lambda indices: (read(indices) == 0.0) * 1.0, maps)


def read_scalars(path: Path, case: Case, block: OwnedBlock) -> dict[str, np.ndarray]:
    """This rank's blocks of those of the case's scalars that the stored run has. They are NaN where it has no value."""
    source, contents = on_root(block.comm, f"read {path}", lambda: _find_last_frame(Path(path), case))
    stored, frame, readers = contents.layout, len(contents.steps) - 1, {}

    def from_frames(name: str, indices: Indices) -> np.ndarray:
        return read_from(source, lambda file: read_window(file[name], None if name == SOLID else frame, indices))

    for scalar in case.scalars:
        key, in_frames = f"scalar.{scalar.name}.field", scalar.name in stored.names
        is_lacking = Path(path).name == files.CHECKPOINT or not in_frames
        if level := LastLevel.find(source, contents, [key] * is_lacking, block.comm):
            readers[scalar] = partial(level.read, key)
        elif in_frames:
            readers[scalar] = partial(from_frames, scalar.name)
    found = {scalar.name: np.empty(block.count[::-1]) for scalar in readers}
    with together(block.comm, f"read {source}"):
        for (slab, part), (scalar, read) in itertools.product(slabs(_maps(stored, case, block)), readers.items()):
            if scalar.on_interface:  # a surface that was clean stays so
                found[scalar.name][slab] = np.nan_to_num(_transfer_on_interface(read, part))
            elif stored.has_solids:
                found[scalar.name][slab] = _transfer_beside_solids(read, partial(from_frames, SOLID), part)
            else:
                found[scalar.name][slab] = _transfer(read, part)
    return found
