"""Pictures of the fields: a strip of snapshots, a movie, and the interfaces of several runs overlaid."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chns_petsc.errors import InputError
from chns_petsc.plotting import units
from chns_petsc.plotting.frame_drawing import (
    colour_label,
    colour_scale,
    draw_frame,
    draw_interface,
    draw_solid,
    moment,
    set_up,
)
from chns_petsc.plotting.planes import Mirror, Plane, Slicer
from chns_petsc.plotting.style import figure, legend_outside, line_style, plain, styled
from chns_petsc.storage.files import writing
from chns_petsc.storage.results import Results

SNAPSHOTS = 5
MOVIE_MILLISECONDS = 80
THINNEST_INCHES = 0.3  # of a panel. The picture of a long channel grows to keep them


def choose_frames(results: Results, slicer: Slicer) -> list[int]:
    """Frames spaced half by their number and half by the change of energy, so that a short event is not skipped."""
    count, table = len(slicer.steps), results.diagnostics
    if count <= SNAPSHOTS:
        return list(range(count))
    progress = np.linspace(0, 1, count)
    if len(table.get("energy_physical", ())):
        change = np.cumsum(abs(np.diff(np.interp(slicer.steps, table["step"], table["energy_physical"]))))
        if change[-1] > 0:
            progress[1:] = (progress[1:] + change / change[-1]) / 2
    frames = [0]
    for place in range(1, SNAPSHOTS):
        nearest = int(abs(progress - place / (SNAPSHOTS - 1)).argmin())
        frames.append(min(max(nearest, frames[-1] + 1), count - SNAPSHOTS + place))
    return frames


def draw_snapshots(path: Path, slicer: Slicer, field: str, frames: Sequence[int]) -> None:
    """A column for each frame and a row for each plane; a wide, flat plane in 2D is stacked instead."""
    colours, planes = colour_scale(slicer, field, frames), slicer.planes
    stacked = len(planes) == 1 and planes[0].aspect < 0.45
    aspects = [plane.aspect for plane in planes]
    if stacked:
        rows, columns, width = len(frames), 1, max(5.0, min(9.0, 0.8 / aspects[0]), THINNEST_INCHES / aspects[0])
        heights = [aspects[0] * width] * len(frames)
    else:
        rows, columns = len(planes), len(frames)
        width = max(min(3.0, max(8 / len(frames), 1.2), 5 / max(aspects)), 1.2, THINNEST_INCHES / min(aspects))
        heights = [min(aspect * width, aspect * 3.0, max(5.0, THINNEST_INCHES * aspect)) for aspect in aspects]
        heights = [max(height, THINNEST_INCHES) for height in heights]
    titles = (0.35 if stacked else 0.45) * rows + 0.15 * len(slicer.whereabouts(0))
    size = columns * (width + 0.15) + 1.3, sum(heights) + titles + 0.45
    size = size[0], max(size[1], 1.4)  # the label of the colour bar would squeeze a lower figure
    with figure(path, rows, columns, size, height_ratios=heights) as (drawing, all_axes):
        drawing.set_layout_engine("compressed" if stacked or max(aspects) <= 4 else "constrained")
        for place, frame in enumerate(frames):
            panels = all_axes[place :: len(frames)]
            title = draw_frame(list(panels), slicer, frame, field, colours, None)
            panels[0].set_title(title.replace("\n", ",   ") if stacked else title, fontsize=9)
            for axes, plane in zip(panels, planes, strict=True):
                set_up(axes, plane, label_x=not stacked or place == len(frames) - 1, label_y=stacked or place == 0)
        bar_inches = size[1] - 0.9
        drawing.colorbar(
            colours, ax=all_axes, label=colour_label(field), aspect=bar_inches / 0.1, pad=0.015, panchor=False
        )


def _side_by_side(planes: Sequence[Plane], height: float, width: float) -> tuple[float, list[float]]:
    """The height and the widths of a row of panels, which keeps within these inches unless a panel is slim."""
    aspects = [plane.aspect for plane in planes]
    height = max(min(height, width / sum(1 / aspect for aspect in aspects)), THINNEST_INCHES * max(1, *aspects))
    return height, [min(height / aspect, max(width, THINNEST_INCHES / aspect)) for aspect in aspects]


def draw_movie(path: Path, slicer: Slicer, field: str) -> None:
    """An animated GIF of all frames, with one scale for the colours and one for the arrows throughout."""
    from PIL import GifImagePlugin, Image

    frames, planes = range(len(slicer.times)), slicer.planes
    colours = colour_scale(slicer, field, frames)
    speeds = (slicer.scalar("speed", plane, frame).max() for frame in frames for plane in slicer.planes_at(frame))
    full_speed = max(speeds) if slicer.has_flow else None
    height, widths = _side_by_side(planes, 4.5, 9)
    with styled(), writing(path) as draft, draft.open("wb") as file:
        size = sum(widths) + 0.7 * len(planes) + 1, height + 0.8
        drawing = Figure(figsize=size, dpi=110, layout="compressed")
        canvas = FigureCanvasAgg(drawing)
        panels = list(drawing.subplots(1, len(planes), squeeze=False, width_ratios=widths)[0])
        drawing.colorbar(colours, ax=panels, label=colour_label(field), aspect=height / 0.12, pad=0.02)
        for frame in frames:
            draw_frame(panels, slicer, frame, field, colours, full_speed)
            drawing.suptitle(moment(slicer, frame, ",   "))
            for axes, plane in zip(panels, planes, strict=True):
                set_up(axes, plane)
            canvas.draw()
            drawing.set_layout_engine("none")  # or the panels would jitter
            # Pillow's own writer holds all frames in memory; these two calls let each go straight to the file.
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize(dither=Image.Dither.NONE)
            if frame == 0:
                file.writelines(GifImagePlugin.getheader(picture, info={"loop": 0})[0])
            blocks = GifImagePlugin.getdata(picture, duration=MOVIE_MILLISECONDS, include_color_table=True)
            file.writelines(blocks)
            for axes in panels:
                for artist in [*axes.images, *axes.collections, *axes.texts]:
                    artist.remove()
        file.write(b";")  # the trailer of a GIF


def _is_steady(run: Results) -> bool:
    try:
        return run.status.get("stop_reason") in ("steady", "stages")
    except InputError:  # a damaged run.json doesn't spoil the frames
        return False


def draw_interfaces(
    path: Path,
    runs: Mapping[str, Results],
    time: float | None,
    through: Sequence[float] | None,
    mirror: Mirror = None,
    zoom: bool = True,
) -> bool:
    """φ = 0 of each run, at the frame nearest to `time` or else to the last time that all have reached.

    A run that became steady has reached every time. Returns False, and draws nothing, unless two runs or more of one
    dimension store φ. Boxes that follow are laid over each other, unless one of the runs has a fixed box.
    """
    slicers = {
        label: Slicer(run, through, mirror, zoom)
        for label, run in runs.items()
        if "phi" in run.field_names and len(run.times)
    }
    if len(slicers) < 2 or len({slicer.layout.dim for slicer in slicers.values()}) > 1:
        return False
    if time is None:
        ends = {label: slicer.times[-1] for label, slicer in slicers.items()}
        time = min((end for label, end in ends.items() if not _is_steady(runs[label])), default=max(ends.values()))
    frames = {label: int(abs(slicer.times - time).argmin()) for label, slicer in slicers.items()}
    in_laboratory = not all(slicer.layout.moves for slicer in slicers.values())
    shown = {
        label: [plane.moved(in_laboratory * slicer.offsets[frames[label]]) for plane in slicer.planes_at(frames[label])]
        for label, slicer in slicers.items()
    }
    planes = next(iter(shown.values()))
    height, widths = _side_by_side(planes, 3.5, 7)
    legend_columns = math.ceil(len(slicers) / 16)
    legend_inches = legend_columns * (1.4 + 0.065 * max(map(len, slicers)))
    size = (
        sum(widths) + 0.6 * len(planes) + legend_inches,
        max(height + 0.6, 0.2 * min(len(slicers), 16) + 0.4),
    )
    with figure(path, 1, len(planes), size, width_ratios=widths) as (drawing, panels):
        handles = []
        for label, slicer in slicers.items():
            frame, style = frames[label], line_style(list(runs).index(label))
            # Text with mathematics in it is drawn in one font alone.
            symbol = "$t$" if label.isascii() else "t"
            handles.append(
                Line2D([], [], label=f"{plain(label)}, {symbol} = {units.instant(slicer.times[frame])}", **style)
            )
            for axes, plane in zip(panels, shown[label], strict=True):
                phi, solid = slicer.scalar("phi", plane, frame), slicer.solid(plane)
                phi = phi if solid is None else np.where(solid < 1, phi, np.nan)
                draw_solid(axes, plane, solid, zorder=0)
                draw_interface(axes, plane, phi, colors=style["color"], linestyles=style["ls"], linewidths=1.1)
        for index, axes in enumerate(panels):
            extents = np.array([own[index].extent for own in shown.values()])
            (left, _, bottom, _), (_, right, _, top) = extents.min(axis=0), extents.max(axis=0)
            set_up(axes, planes[index], extent=(left, right, bottom, top))
            if len(planes) == 1:
                axes.locator_params(nbins="auto")
        legend_outside(drawing, "right upper", handles=handles, ncols=legend_columns, title=r"$\phi = 0$")
    return True
