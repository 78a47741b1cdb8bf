"""Shaded pictures of a 3D run's interface, with its solids and its box."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import TriMesh
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from chns_petsc.case import Case
from chns_petsc.mesh.axes import StretchedAxis
from chns_petsc.plotting import views
from chns_petsc.plotting.frame_drawing import moment
from chns_petsc.plotting.planes import Slicer
from chns_petsc.plotting.style import figure
from chns_petsc.schema.imposed import largest_gravity, named_sides
from chns_petsc.storage import surfaces

RENDERED_CELLS = 128  # along each side of the box as it was computed
PIXELS_AN_INCH = 330
OUTSIDE, INSIDE, SOLID_COLOUR = (0.96, 0.52, 0.36), (0.42, 0.62, 0.86), (0.72, 0.72, 0.72)
MOST_OPAQUE = 0.25  # solids that take more of the box would hide the fluids, so light passes through them
AZIMUTH, ELEVATION = math.radians(-58), math.radians(22)
LIGHT_DIRECTION = np.array([-0.2, 0.5, 0.84])  # from the upper left, behind the viewer
Colour = tuple[float, float, float]


class Sheet(NamedTuple):
    mesh: surfaces.Surface
    front: Colour
    back: Colour | None  # None if the surface is closed, so that its back is never seen
    opacity: float = 1.0  # of its nearest layer. Those behind that one are left out


def camera(up: int) -> np.ndarray:
    """Rows that give a point's place to the right, upwards, and towards the viewer, who is far away."""
    right = np.array([-math.sin(AZIMUTH), math.cos(AZIMUTH), 0])
    towards = np.array([math.cos(AZIMUTH), math.sin(AZIMUTH), math.tan(ELEVATION)]) * math.cos(ELEVATION)
    return np.roll([right, np.cross(towards, right), towards], up + 1, axis=1)


def render(sheets: Sequence[Sheet], view: np.ndarray, extent: Sequence[float], width: int) -> np.ndarray:
    """Rows of RGBA from the bottom up, over a window of the view. Only the last sheet may let light through."""
    lit, opacity = [_lit(sheet, view) for sheet in sheets], sheets[-1].opacity if sheets else 1
    picture = _paint(lit, extent, width)
    if opacity < 1:
        picture = opacity * picture + (1 - opacity) * _paint(lit[:-1], extent, width)
    picture[..., :3] /= np.maximum(picture[..., 3:], 1e-9)
    return np.clip(picture, 0, 1)


def _lit(sheet: Sheet, view: np.ndarray) -> np.ndarray:
    """For each corner of each triangle, its place in the view and its colour."""
    vertices, triangles = sheet.mesh
    corners = (vertices @ view.T)[triangles]
    spread = facets = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    for _ in range(2):
        normals = np.transpose([np.bincount(triangles.ravel(), part.repeat(3), len(vertices)) for part in spread.T])
        spread = normals[triangles].sum(axis=1)
    flat = _unit(facets)[:, None]
    is_cut = abs(flat @ view).max(axis=2, keepdims=True) > 1 - 1e-12  # as where a side of the box cuts a solid
    faces_us = flat[..., 2:] > 0
    normal = np.where(is_cut, flat, _unit(normals)[triangles]) * np.where(faces_us, 1, -1)
    diffuse = 0.42 + 0.58 * np.maximum(normal @ LIGHT_DIRECTION, 0)
    gloss = 0.3 * np.maximum(normal @ _unit(LIGHT_DIRECTION + np.eye(3)[2]), 0) ** 40
    colours = np.where(faces_us, sheet.front, sheet.back or sheet.front) * diffuse[..., None] + gloss[..., None]
    return np.dstack([corners, np.minimum(colours, 1)])[faces_us.ravel() | bool(sheet.back)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _paint(lit: Sequence[np.ndarray], extent: Sequence[float], width: int) -> np.ndarray:
    """The triangles from the farthest to the nearest, as RGBA whose colours are multiplied by their opacity."""
    left, right, bottom, top = extent
    drawing = Figure((width, max(round(width * (top - bottom) / (right - left)), 1)), dpi=1, facecolor="none")
    axes, canvas = drawing.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top)), FigureCanvasAgg(drawing)
    axes.set_axis_off()
    triangles = np.concatenate([np.empty((0, 3, 6)), *lit])
    corners = triangles[triangles[..., 2].sum(axis=1).argsort()].reshape(-1, 6)
    if len(corners):
        mesh = Triangulation(corners[:, 0], corners[:, 1], np.arange(len(corners)).reshape(-1, 3))
        axes.add_collection(TriMesh(mesh, facecolors=corners[:, 3:]), autolim=False)
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1] / 255
    picture[..., :3] *= picture[..., 3:]
    return picture


def up_axis(case: Case) -> int:
    """That of gravity, or else the one normal to a wetted wall, or else z."""
    if (gravity := largest_gravity(case)).any():
        return int(gravity.argmax())
    return max((axis for _, axis, _, side in named_sides(case) if side.contact_angle != 90), default=2)


class Scene:
    """The box with its mirror images, as the camera sees it."""

    def __init__(self, slicer: Slicer, case: Case) -> None:
        self._slicer, self._view, self._planes = slicer, camera(up_axis(case)), surfaces.symmetry_planes(case)
        shown = [
            (j, end)
            for j, it in enumerate(slicer.spans)
            for end in (0, 1)
            if (it.start, it.stop)[end] == end * slicer.stored_cells[j]
        ]
        self._planes, layout = (
            [side for side in self._planes if side in shown],
            views.thinned(slicer.layout, RENDERED_CELLS),
        )
        edges = [layout.coordinates(axis, faces=True) for axis in range(3)]
        for axis, end in slicer.mirrors.items():
            edges[axis] = np.union1d(edges[axis], 2 * edges[axis][-end] - edges[axis])
            self._planes = [(other, e) for other, e in self._planes if other != axis] + [
                (axis, e) for e in (0, 1) if (axis, 1 - end) in self._planes
            ]
        self._layout = replace(layout, axes=tuple(map(StretchedAxis.between, edges)))
        low, size = np.array(self._layout.origin), np.array(self._layout.size)
        self._corners = np.array([low + size * corner for corner in itertools.product((0, 1), repeat=3)]) @ self._view.T
        (left, bottom, _), (right, top, _) = self._corners.min(axis=0), self._corners.max(axis=0)
        margin = 0.06 * max(right - left, top - bottom)
        self._extent = left - margin, right + margin, bottom - margin, top + margin / 4
        self.aspect = (self._extent[3] - self._extent[2]) / (self._extent[1] - self._extent[0])
        self._solid, self._sheets = None, []
        if slicer.layout.has_solids:
            self._solid = self._whole(None)
            opaque = bool(self._solid.mean() < MOST_OPAQUE)
            mesh = surfaces.outline(self._solid - 0.5, self._layout, closed=opaque)
            self._sheets = [Sheet(mesh, SOLID_COLOUR, None) if opaque else Sheet(mesh, SOLID_COLOUR, SOLID_COLOUR, 0.3)]
        self._sign = -1 if case.output.drops_of == "minus" else 1

    def _fluid(self, phi: np.ndarray) -> Sheet:
        """In pores, the interface is a few small patches. The whole body of one fluid says more."""
        if self._solid is None or self._sheets[0].opacity == 1:
            return Sheet(surfaces.interface(phi, self._layout, self._planes, self._solid), OUTSIDE, INSIDE)
        level = np.minimum(
            self._sign * surfaces.extended_into_solids(phi, self._solid, self._layout.periodic), 0.55 - self._solid
        )
        colour = OUTSIDE if self._sign > 0 else INSIDE
        return Sheet(surfaces.outline(level, self._layout), colour, None)

    def _whole(self, frame: int | None) -> np.ndarray:
        values = self._slicer.averaged(frame, RENDERED_CELLS)
        for axis, end in self._slicer.mirrors.items():
            image = np.flip(values, 2 - axis)
            values = np.concatenate([values, image] if end else [image, values], 2 - axis)
        return values

    def draw(self, axes: Axes, frame: int, pixels: int) -> None:
        phi, sheets = self._whole(frame), self._sheets
        if abs(phi).max() > 0.5:  # until the phases have separated, φ = 0 is no interface
            sheets = [self._fluid(phi), *sheets]
        picture = render(sheets, self._view, self._extent, pixels)
        axes.imshow(picture, origin="lower", extent=self._extent, interpolation="antialiased", zorder=1)
        farthest, nearest, middle = self._corners[:, 2].argmin(), self._corners[:, 2].argmax(), self._corners.mean(0)
        for axis, bit in enumerate((4, 2, 1)):
            edges = [[corner, corner + bit] for corner in range(8) if not corner & bit]
            for edge in edges:
                style = {"color": "0.7", "zorder": 0} if farthest in edge else {"color": "0.3", "zorder": 2}
                axes.plot(*self._corners[edge, :2].T, ls="--" if self._slicer.is_cropped else "-", lw=0.5, **style)  # type: ignore[arg-type]
            rim = [self._corners[edge].mean(axis=0) - middle for edge in edges if not {farthest, nearest} & {*edge}]
            offset = min(rim, key=lambda point: point[1] + 0.01 * point[0])[:2]
            along = self._view[:2, axis] / np.linalg.norm(self._view[:2, axis])
            outwards = offset - (offset @ along) * along
            place = {"xytext": 7 * outwards / np.linalg.norm(outwards), "textcoords": "offset points"}
            axes.annotate(f"${'xyz'[axis]}$", middle[:2] + offset, ha="center", va="center", fontsize=8, **place)  # type: ignore[arg-type]
        axes.set(xlim=self._extent[:2], ylim=self._extent[2:])
        axes.set_axis_off()


def draw_surfaces(path: Path, slicer: Slicer, case: Case, frames: Sequence[int]) -> None:
    scene = Scene(slicer, case)
    rows = math.ceil(len(frames) / (3 if scene.aspect < 1.3 else 6))
    columns = math.ceil(len(frames) / rows)
    width = min(9 / columns, 5.0, 5 / scene.aspect)
    with figure(
        path, rows, columns, (columns * width, rows * (width * scene.aspect + 0.3 + 0.15 * len(slicer.whereabouts(0))))
    ) as (_, panels):
        for axes, frame in zip(panels, frames, strict=False):
            scene.draw(axes, frame, round(width * PIXELS_AN_INCH))
            axes.set_title(moment(slicer, frame), fontsize=9)
        for axes in panels[len(frames) :]:
            axes.remove()
