"""Writing frames to fields.h5, such that no kill and no reader can harm the ones that are there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.parallel import on_root, together
from chns_petsc.schema.fields import face_axis
from chns_petsc.storage.collective import OwnedBlock, open_together, require_compression, write_boxes, writing_together
from chns_petsc.storage.files import (
    FIELDS_FILE,
    FORMAT_VERSIONS,
    VTKHDF,
    XDMF,
    draft_of,
    open_to_read,
    reserve,
    write_atomically,
)
from chns_petsc.storage.frames import Contents, read_contents
from chns_petsc.storage.layout import OFFSET, SOLID, FileLayout
from chns_petsc.storage.ownership import set_aside_if_foreign
from chns_petsc.storage.vtkhdf import write_vtkhdf
from chns_petsc.storage.xdmf import extend_xdmf, write_xdmf

Offset = Sequence[float]  # of a box that moves, in x, y and z


def read_resumable(path: Path, case: Case, ranks: int) -> Contents:
    """The contents of a fields.h5. Raises InputError unless a resumed run can add to it."""
    wanted, cure = FileLayout.of_case(case), "Move it out of the folder to resume with a new one."
    try:
        stored = read_contents(path)
        require_compression(stored.layout.compression, ranks, str(path))
    except InputError as error:
        raise InputError(f"{error} {cure}") from error
    differs = any(getattr(stored.layout, name) != getattr(wanted, name) for name in ("axisymmetric", "flow", "moves"))
    if differs or not stored.layout.has_grid_of(wanted):
        raise InputError(f"{path} is of a run with other cells, coordinates, physics.flow or [frame]. {cure}")
    if lost := set(stored.layout.scalars) - {scalar.name for scalar in case.scalars}:
        raise InputError(f"{path} has frames of the scalar {min(lost)}, which the case no longer has. {cure}")
    return stored


class _FrameFile:
    """A fields.h5 that all ranks hold open for writing.

    Its attribute `frames` counts whole frames only: it rises after the data are flushed, and falls before they are
    dropped. Its attribute `writing` is 1 while HDF5's own structures for the frames beyond that count may disagree.
    """

    def __init__(self, path: Path, layout: FileLayout, block: OwnedBlock, solid: np.ndarray | None) -> None:
        self.path, self._layout, self._block, self._solid = path, layout, block, solid
        self._file = open_together(path, block.comm)
        self._datasets = {name: self._file[name] for name in ("time", "step", *[OFFSET] * layout.moves, *layout.names)}

    def append(
        self, frame: int, step: int, time: float, offset: Offset, fields: Mapping[str, np.ndarray], upper_faces: bool
    ) -> None:
        comm = self._block.comm
        on_root(comm, f"write {self.path}", lambda: reserve(self.path, self._layout.frame_bytes(frame == 0)))
        with self._resizing(before=frame, after=frame + 1):
            this_frame = slice(frame, frame + 1)
            for name, value in (("time", time), ("step", step)):
                write_boxes(self._datasets[name], np.array([value]), [(this_frame,)] if comm.rank == 0 else [])
            if self._layout.moves:
                write_boxes(
                    self._datasets[OFFSET], np.array([offset]), [(this_frame, slice(0, 3))] if comm.rank == 0 else []
                )
            for name in self._layout.names:
                values, boxes = self._place(name, fields[name], upper_faces)
                write_boxes(self._datasets[name], values[np.newaxis], [(this_frame, *box) for box in boxes])
            if frame == 0 and self._layout.has_solids and self._solid is not None:
                (dataset := self._file[SOLID]).resize(self._layout.cells[-1], axis=0)
                write_boxes(dataset, self._solid, [self._block.slices])

    def trim(self, frames: int) -> None:
        with self._resizing(before=frames, after=frames):
            pass

    def raise_version(self) -> None:
        """In version 1 the last faces repeat the first, which those of an open side don't."""
        with writing_together(self._file, self._block.comm, f"write {self.path}"):
            self._publish(format_version=FORMAT_VERSIONS[FIELDS_FILE])

    def close(self) -> None:
        with together(self._block.comm, f"close {self.path}"):
            self._file.close()

    def _place(self, name: str, values: np.ndarray, upper_faces: bool) -> tuple[np.ndarray, list[tuple[slice, ...]]]:
        """This rank's values of a field, and where in a frame they go."""
        box, axis = self._block.slices, face_axis(name)
        if name == "velocity":
            return values, [(*box, slice(0, 3))]
        if upper_faces and axis is not None and not self._layout.periodic[axis]:
            return values, [self._block.with_upper_faces(axis).slices]
        if axis is None or self._block.start[axis] > 0:
            return values, [box]
        # Between walls and on a periodic axis the last face equals the first, whose owner writes both.
        along, last = self._layout.dim - 1 - axis, self._layout.cells[axis]
        last_face = (*box[:along], slice(last, last + 1), *box[along + 1 :])
        return np.concatenate([values, values.take([0], along)], along), [box, last_face]

    @contextmanager
    def _resizing(self, before: int, after: int) -> Iterator[None]:
        with writing_together(self._file, self._block.comm, f"write {self.path}"):
            self._publish(frames=before, writing=1)
            for dataset in self._datasets.values():
                dataset.resize(after, axis=0)
            yield
            self._file.flush()
            self._publish(frames=after, writing=0)

    def _publish(self, **counters: int) -> None:
        for name, value in counters.items():
            self._file.attrs.modify(name, value)  # in place, unlike an assignment
        self._file.flush()


class FieldWriter:
    """Writes fields.h5 and keeps fields.vtkhdf and fields.xdmf in step with it. All methods are collective.

    With `resume_step` it keeps the stored frames up to that step, and the file's own choice of fields. `solid` is
    this rank's block of the cells' solid volume fractions.
    """

    def __init__(
        self,
        folder: Path,
        case: Case,
        block: OwnedBlock,
        resume_step: int | None = None,
        solid: np.ndarray | None = None,
    ) -> None:
        self._folder, self._path, self._block = folder, folder / FIELDS_FILE, block
        self._layout, self._solid = replace(FileLayout.of_case(case), has_solids=solid is not None), solid
        self._times: list[float] = []
        self._offsets: list[Offset] = []
        self.last_step: int | None = None
        self.warning: str | None = None
        self._on_root(lambda: set_aside_if_foreign(folder / XDMF))
        if resume_step is not None and self._on_root(self._path.exists):
            self._file = self._resume(case, resume_step)
            if case.boundary.is_open:
                self._file.raise_version()
        else:
            self._file = self._create(self._path)

    @property
    def names(self) -> tuple[str, ...]:
        """The fields that `write` needs."""
        return self._layout.names

    @property
    def frames(self) -> int:
        return len(self._times)

    def write(
        self, step: int, time: float, fields: Mapping[str, np.ndarray], upper_faces: bool = False, offset: Offset = ()
    ) -> None:
        """Append a frame from this rank's blocks, unless this step is the last frame already.

        With `upper_faces`, a block at the upper side of a closed axis has its faces too.
        """
        if step == self.last_step:
            return
        offset = (*offset, 0.0, 0.0, 0.0)[:3]
        self._file.append(self.frames, step, time, offset, fields, upper_faces)
        self._times.append(time)
        self._offsets.append(offset)
        self.last_step = step
        self._write_views(extend_xdmf)

    def close(self) -> None:
        self._file.close()

    def _on_root(self, function: Callable[[], object]) -> object:
        return on_root(self._block.comm, f"write {self._path}", function)

    def _write_views(self, xdmf: Callable[[Path, FileLayout, list[float], list[Offset]], None]) -> None:
        for name, write in ((VTKHDF, write_vtkhdf), (XDMF, xdmf)):
            remove = partial((self._folder / name).unlink, missing_ok=True)
            self._on_root(
                partial(write, self._folder, self._layout, self._times, self._offsets) if self._times else remove
            )

    def _create(self, path: Path) -> _FrameFile:
        self._on_root(lambda: write_atomically(path, self._layout.empty_file()))
        return _FrameFile(path, self._layout, self._block, self._solid)

    def _resume(self, case: Case, step: int) -> _FrameFile:
        comm = self._block.comm
        stored = on_root(comm, f"read {self._path}", lambda: read_resumable(self._path, case, comm.size))
        kept_layout = replace(stored.layout, axes=self._layout.axes)
        if kept_layout != self._layout:
            self.warning = (
                f"{self._path} keeps the layout that it was started with: {', '.join(stored.layout.names)} in "
                f"{stored.layout.precision} precision, compression {stored.layout.compression}."
            )
        self._layout = kept_layout
        kept = int(np.searchsorted(stored.steps, step, side="right"))
        self._times, self._offsets = stored.times[:kept].tolist(), stored.offsets[:kept].tolist()
        self.last_step = int(stored.steps[kept - 1]) if kept else None
        self._write_views(write_xdmf)  # first, so that they never list a frame that is gone
        if stored.interrupted:
            self._copy_whole_frames(stored)
        file = _FrameFile(self._path, self._layout, self._block, self._solid)
        if kept < len(stored.steps):
            file.trim(kept)
        return file

    def _owned(self, name: str) -> OwnedBlock:
        axis = face_axis(name)
        return self._block.with_upper_faces(None if axis is None or self._layout.periodic[axis] else axis)

    def _copy_whole_frames(self, stored: Contents) -> None:
        """Replace a file that was killed in mid-frame. It reads well, but growing it could reuse space in use."""
        comm, draft = self._block.comm, draft_of(self._path)
        copy = self._create(draft)
        try:
            for frame, time in enumerate(self._times):
                with together(comm, f"read {self._path}"), open_to_read(self._path, FIELDS_FILE) as file:
                    fields = {name: file[name][frame, *self._owned(name).slices] for name in self.names}
                copy.append(frame, int(stored.steps[frame]), time, self._offsets[frame], fields, upper_faces=True)
            copy.close()
            self._on_root(lambda: draft.replace(self._path))
        finally:
            copy.close()
            self._on_root(lambda: draft.unlink(missing_ok=True))
