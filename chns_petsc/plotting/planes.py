"""Planes through stored frames. Only the plane is read, and a very fine one is thinned to what a picture can show."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.plotting import units, views
from chns_petsc.schema.fields import face_velocity
from chns_petsc.storage.files import FIELDS_FILE, stored
from chns_petsc.storage.frames import read_contents, read_from
from chns_petsc.storage.layout import SOLID, FileLayout
from chns_petsc.storage.results import Results, curl
from chns_petsc.storage.surfaces import extended_into_solids

MOST_POINTS = 1024  # along a side
POINTS_ACROSS = 128  # a long box gets so many for each of its widths, if that is more
SLIMMEST = 100  # length over width, up to which a box is drawn to scale
FEW_CELLS, STRIP = 8, 6  # no drop fits across fewer cells, so such a box is widened to this ratio
SURVEYED_CELLS, SURVEYED_FRAMES = 128, 5  # along each side and over the run, to choose the slices
STORED_SCALARS = ("phi", "mu", "pressure", "p")
FLOW_SCALARS = ("speed", "vorticity")
Mirror = Sequence[str] | Literal[False] | None  # the sides to mirror at: these, none, or those that suit


@dataclass(frozen=True)
class Plane:
    """The cells along two axes, drawn to the right and upwards. In 3D, `fixed` has the third axis and its cell.

    `layout` is of the part of the box that is shown, whose first cell is the stored cell `start`.
    """

    layout: FileLayout
    axes: tuple[int, int]
    fixed: tuple[int, int] | None = None
    mirrors: views.Mirrors = field(default_factory=dict)
    start: tuple[int, ...] = (0, 0, 0)
    is_cropped: bool = False

    def stride(self, axis: int) -> int:
        size = self.layout.size
        slimness = min(size[axis] / min(size[other] for other in self.axes), SLIMMEST)
        return math.ceil(self.layout.cells[axis] / max(MOST_POINTS, POINTS_ACROSS * slimness))

    @property
    def coordinates(self) -> list[np.ndarray]:
        return [self.layout.coordinates(axis)[:: self.stride(axis)] for axis in self.axes]

    @property
    def box(self) -> tuple[float, float, float, float]:
        (left, right), (bottom, top) = (self.layout.coordinates(axis, faces=True)[[0, -1]] for axis in self.axes)
        return left, right, bottom, top

    @property
    def images(self) -> list[tuple[int, ...]]:
        """The signs, to the right and upwards, with which the box is drawn: as it is, and in each mirror."""
        return list(itertools.product(*((1, -1) if axis in self.mirrors else (1,) for axis in self.axes)))

    def placed(self, signs: Sequence[int], *coordinates: Any) -> list[np.ndarray]:
        """Where one of the images has these coordinates. The core of an annulus lies between it and its image."""
        places = []
        for axis, sign, along, ends in zip(self.axes, signs, coordinates, (self.box[:2], self.box[2:]), strict=True):
            mirror = 0.0 if self.layout.axisymmetric and axis == 0 else ends[self.mirrors.get(axis, 0)]
            places.append(np.asarray(along) if sign > 0 else 2 * mirror - np.asarray(along))
        return places

    @property
    def extent(self) -> tuple[float, float, float, float]:
        across, up = np.stack([self.placed(signs, self.box[:2], self.box[2:]) for signs in self.images], axis=1)
        return across.min(), across.max(), up.min(), up.max()

    @property
    def aspect(self) -> float:
        return self.drawn_aspect(self.extent)[0]

    def drawn_aspect(self, extent: Sequence[float]) -> tuple[float, float]:
        """Height over width as drawn, and that over the true one."""
        left, right, bottom, top = extent
        true = (top - bottom) / (right - left)
        most = STRIP if self.layout.cells[self.axes[int(true < 1)]] < FEW_CELLS else SLIMMEST
        drawn = float(np.clip(true, 1 / most, most))
        return drawn, drawn / true

    def moved(self, offset: Sequence[float]) -> "Plane":
        axes = (replace(axis, origin=axis.origin + by) for axis, by in zip(self.layout.axes, offset, strict=False))
        return replace(self, layout=replace(self.layout, axes=tuple(axes)))

    def symbol(self, axis: int) -> str:
        return "$r$" if self.layout.axisymmetric and axis == 0 else f"${'xyz'[axis]}$"

    @property
    def label(self) -> str:
        if self.fixed is None:
            return ""
        axis, cell = self.fixed
        return f"${'xyz'[axis]}$ = {self.layout.coordinates(axis)[cell]:.3g} {units.unit(units.LENGTH)}".rstrip()

    def selection(self, shifted_axis: int | None = None) -> tuple[slice | int, ...]:
        """The plane's index into a frame; with `shifted_axis`, that of the cells' upper faces on that axis."""
        index: list[slice | int] = []
        for axis, cells in enumerate(self.layout.cells):
            shift = self.start[axis] + int(axis == shifted_axis)
            if self.fixed is not None and axis == self.fixed[0]:
                index.append(self.fixed[1] + shift)
            else:
                index.append(slice(shift, cells + shift, self.stride(axis)))
        return tuple(index[::-1])


class Slicer:
    """The planes that show a run, and the frames that it had when this was made.

    With `zoom`, it shows only the surroundings of a stretched grid's fine cells, and `layout` is of those.
    """

    def __init__(
        self, results: Results, through: Sequence[float] | None = None, mirror: Mirror = None, zoom: bool = True
    ) -> None:
        self._path = stored(results.folder, FIELDS_FILE)
        contents = read_contents(self._path)
        self.layout, self.times, self.steps = contents.layout, contents.times, contents.steps
        self.offsets, names = contents.offsets, set(self.layout.names)
        self.has_flow = "velocity" in names or self.layout.has_face_velocity
        self.scalars = [name for name in STORED_SCALARS if name in names] + list(FLOW_SCALARS) * self.has_flow
        self.scalars += self.layout.scalars
        self._lengths: dict[int, list[np.ndarray]] = {}
        self._follows = self.layout.dim == 3 and through is None and "phi" in names
        self.mirrors = {} if mirror is False else views.choose_mirrors(results.case, mirror, self._is_cut)
        self.mirrors |= {0: 0} if self.layout.axisymmetric else {}
        self._check_inside(through := through if self.layout.dim == 3 else None)
        self.spans = [range(count) for count in self.layout.cells]
        if zoom and self.layout.is_stretched:
            self.spans = views.around_fine_cells(self.layout, self.mirrors, through)
        self.stored_cells, self.layout = self.layout.cells, self.layout.cropped(self.spans)
        self.is_cropped, self._start = self.layout.cells != self.stored_cells, tuple(it.start for it in self.spans)
        flat = Plane(self.layout, (0, 1), None, self.mirrors, self._start, self.is_cropped)
        self.planes = [flat] if self.layout.dim == 2 else self._cut(through)

    def _check_inside(self, through: Sequence[float] | None) -> None:
        for axis, position in reversed(list(enumerate(through or ()))):
            low, high = self.layout.coordinates(axis, faces=True)[[0, -1]]
            if not low - 1e-9 * (high - low) <= position <= high + 1e-9 * (high - low):
                raise InputError(f"--through: {'xyz'[axis]} must be from {low:g} to {high:g}, not {position:g}.")

    def whereabouts(self, frame: int) -> list[str]:
        """How far a box that follows has moved, along the axes on which it ever does."""
        moving = np.flatnonzero(self.offsets.any(axis=0))
        return [f"box moved {self.offsets[frame, axis]:+.4g} in ${'xyz'[axis]}$" for axis in moving]

    def planes_at(self, frame: int) -> list[Plane]:
        """A slice leaves its usual place if the drops have."""
        if not self._follows:
            return self.planes
        lengths = self._interface_by_slice(frame)
        cells = [
            self._cell(axis, views.best_slice(lengths[axis], self.mirrors.get(axis), self._usual[axis]))
            for axis in (2, 1, 0)
        ]
        return [
            replace(plane, fixed=(2 - n, cell)) for n, (plane, cell) in enumerate(zip(self.planes, cells, strict=True))
        ]

    def averaged(self, frame: int | None, most: int) -> np.ndarray:
        """φ in all that is shown of a 3D box, or with None the solid fraction, on at most so many cells a side."""
        return views.averaged(self._path, self.layout, self._start, frame, most)

    def solid(self, plane: Plane) -> np.ndarray | None:
        if not self.layout.has_solids:
            return None
        return read_from(self._path, lambda file: file[SOLID][plane.selection()]).astype(float)

    def velocity(self, plane: Plane, frame: int) -> np.ndarray:
        """All components at the plane's cell centres, along the last axis."""
        if "velocity" in self.layout.names:
            return self._read("velocity", frame, plane.selection())
        components = [
            self._read(name, frame, plane.selection()) + self._read(name, frame, plane.selection(axis))
            for axis, name in enumerate(face_velocity(self.layout.dim))
        ]
        return np.stack(components, axis=-1) / 2

    def scalar(self, name: str, plane: Plane, frame: int) -> np.ndarray:
        """A stored field, the speed, or the vorticity about the axis that points at the viewer."""
        if name not in FLOW_SCALARS:
            values, solid = self._read(name, frame, plane.selection()), self.solid(plane)
            periodic = [self.layout.periodic[axis] for axis in plane.axes]
            return values if solid is None else extended_into_solids(values, solid, periodic)
        velocity = self.velocity(plane, frame)
        if name == "speed":
            return np.linalg.norm(velocity, axis=-1)
        return curl(velocity, self.layout, *plane.axes, {axis: plane.stride(axis) for axis in plane.axes})

    def _read(self, name: str, frame: int, selection: tuple[slice | int, ...]) -> np.ndarray:
        return read_from(self._path, lambda file: file[name][frame, *selection]).astype(float)

    def _is_cut(self, axis: int, end: int) -> bool:
        """Whether the first frame's interface meets a side."""
        if "phi" not in self.layout.names:
            return False
        layer = (slice(None),) * (self.layout.dim - 1 - axis) + (end * (self.layout.cells[axis] - 1),)
        phi = self._read("phi", 0, layer)
        if self.layout.has_solids:
            phi = phi[read_from(self._path, lambda file: file[SOLID][layer]) < 1]
        return bool(phi.min(initial=0) < -0.5 and phi.max(initial=0) > 0.5)

    def _interface_by_slice(self, frame: int) -> list[np.ndarray]:
        if frame not in self._lengths:
            phi, grid = self.averaged(frame, SURVEYED_CELLS), views.thinned(self.layout, SURVEYED_CELLS)
            self._lengths[frame] = views.interface_by_slice(phi, self._surveyed_solid, grid)
        return self._lengths[frame]

    @cached_property
    def _surveyed_solid(self) -> np.ndarray | None:
        return self.averaged(None, SURVEYED_CELLS) if self.layout.has_solids else None

    @cached_property
    def _usual(self) -> list[int]:
        """By axis, the surveyed slice with the most interface over the run."""
        frames = np.unique(np.linspace(0, len(self.times) - 1, SURVEYED_FRAMES).round().astype(int)).tolist()
        by_axis = zip(*map(self._interface_by_slice, frames), strict=True)
        return [
            views.best_slice(np.sum(lengths, axis=0), self.mirrors.get(axis)) for axis, lengths in enumerate(by_axis)
        ]

    def _cell(self, axis: int, surveyed: int) -> int:
        return int((surveyed + 0.5) * max(self.layout.cells[axis] / SURVEYED_CELLS, 1))

    def _cut(self, through: Sequence[float] | None) -> list[Plane]:
        """Three planes through a point, or else where each shows the most interface."""
        planes = []
        for normal, axes in ((2, (0, 1)), (1, (0, 2)), (0, (1, 2))):
            middle = self.layout.coordinates(normal, faces=True)[[0, -1]].mean()
            position = middle if through is None else through[normal]
            cell = int(abs(self.layout.coordinates(normal) - position).argmin())
            cell = self._cell(normal, self._usual[normal]) if self._follows else cell
            planes.append(Plane(self.layout, axes, (normal, cell), self.mirrors, self._start, self.is_cropped))
        return planes
