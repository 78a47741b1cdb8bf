"""The picture of a run's grid: its cells in the whole box and around the fine ones, and their widths."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from chns_petsc.plotting import units
from chns_petsc.plotting.frame_drawing import draw_interface, draw_solid, set_up
from chns_petsc.plotting.planes import Plane, Slicer
from chns_petsc.plotting.style import COLORS, figure, line_style
from chns_petsc.storage.layout import FileLayout, fine_ends

MOST_LINES = 160  # along a side. More would print as a grey area
FINE_COLOUR = "#DCEBF5"
INCHES = 4.0  # of a panel's longer side


def _draw_cells(axes: Axes, slicer: Slicer, plane: Plane) -> None:
    frame, (left, right, bottom, top) = len(slicer.times) - 1, plane.box
    edges = [plane.layout.coordinates(axis, faces=True) for axis in plane.axes]
    fine = [fine_ends(plane.layout.axes[axis]) for axis in plane.axes]
    every = math.ceil(max(map(len, edges)) / MOST_LINES)
    for signs in plane.images:
        x, y = plane.placed(signs, *(along[::every] for along in edges))
        across, up = plane.placed(signs, (left, right), (bottom, top))
        (x0, x1), (y0, y1) = plane.placed(signs, *fine)
        axes.fill_between([x0, x1], y0, y1, color=FINE_COLOUR, linewidth=0)
        axes.vlines(x, *up, color="0.35", linewidth=0.25)
        axes.hlines(y, *across, color="0.35", linewidth=0.25)
    draw_solid(axes, plane, slicer.solid(plane), zorder=1.5)
    if "phi" in slicer.scalars and abs(phi := slicer.scalar("phi", plane, frame)).max() > 0.5:
        draw_interface(axes, plane, phi, colors=COLORS[1], linewidths=1.0, zorder=3)
    set_up(axes, plane)
    notes = ["part of the box" if slicer.is_cropped else "the box", plane.label, f"one line in {every}" * (every > 1)]
    axes.set_title(", ".join(filter(None, notes)), fontsize=9)


def _draw_widths(axes: Axes, layout: FileLayout) -> None:
    for axis in range(layout.dim):
        edges = layout.coordinates(axis, faces=True)
        label = f"${'xyz'[axis]}$: {layout.cells[axis]} cells"
        axes.stairs(np.diff(edges), edges, baseline=None, label=label, linewidth=1.3, **line_style(axis))
    axes.set(xlabel=units.label("position", units.LENGTH), ylabel=units.label("width of a cell", units.LENGTH))
    axes.set(yscale="log", ylim=(layout.finest / 2, 5 * max(axis.widest for axis in layout.axes)))
    axes.legend(loc="upper left")


def draw_grid(path: Path, whole: Slicer, near: Slicer) -> None:
    """With the last frame's interface. Of a 3D run it shows the slice that has the two longest sides."""
    slicers, frame = [whole, near] if near.is_cropped else [whole], len(whole.times) - 1
    index = int(np.argmin(whole.layout.size[::-1])) if whole.layout.dim == 3 else 0
    planes = [slicer.planes_at(frame)[index] for slicer in slicers]
    if planes[0].aspect < 0.45:  # flat panels are stacked
        widths, heights = [2 * INCHES], [*(min(2 * INCHES * plane.aspect, INCHES) for plane in planes), 2.0]
    else:
        widths, heights = [*(max(INCHES / plane.aspect, 0.5) for plane in planes), 3.0], [INCHES]
    size = sum(widths) + 0.7 * len(widths), sum(heights) + 0.7 * len(heights)
    with figure(path, len(heights), len(widths), size, width_ratios=widths, height_ratios=heights) as (_, panels):
        for axes, slicer, plane in zip(panels, slicers, planes, strict=False):
            _draw_cells(axes, slicer, plane)
        _draw_widths(panels[-1], whole.layout)
