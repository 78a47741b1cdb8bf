"""Drawing one frame: a field in colour, the interface as a line, and the flow as arrows."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from chns_petsc.mesh.axes import Axis
from chns_petsc.plotting import units
from chns_petsc.plotting.coating import coated_segments, draw_coating
from chns_petsc.plotting.planes import MOST_POINTS, Plane, Slicer

ARROWS = 18  # along the side of a square panel
SOLID_GREY = "0.68"
_TICK_STEPS = [1, 2, 2.5, 4, 5, 10]
LABELS: dict[str, tuple[str, units.Dimension]] = {
    "phi": (r"$\phi$", ()),
    "mu": (r"$\mu$", ()),
    "pressure": ("gauge pressure", units.PRESSURE),
    "p": ("$p$", units.PRESSURE),
    "speed": (r"$|\mathbf{u}|$", units.SPEED),
    "vorticity": ("vorticity", units.RATE),
}


def colour_label(field: str) -> str:
    return units.label(*LABELS.get(field, (field, ())))


def in_fluid(slicer: Slicer, field: str, plane: Plane, frame: int) -> np.ndarray:
    """The values in the cells that no solid hides, or those on the interface."""
    values, solid = slicer.scalar(field, plane, frame), slicer.solid(plane)
    if _is_coating(slicer, field):
        return coated_segments(plane.coordinates, slicer.scalar("phi", plane, frame), values, solid)[1]
    return values if solid is None else values[solid <= 0.5]


def _is_coating(slicer: Slicer, field: str) -> bool:
    return field in slicer.layout.on_interface and "phi" in slicer.scalars


def colour_scale(slicer: Slicer, field: str, frames: Iterable[int]) -> ScalarMappable:
    """One scale for all these frames, and pale enough at its ends for black arrows to show."""
    low, high = -1.0, 1.0
    if field != "phi":
        planes = (in_fluid(slicer, field, plane, frame) for frame in frames for plane in slicer.planes_at(frame))
        ranges = np.array([(values.min(), values.max()) for values in planes if values.size] or [(0.0, 0.0)])
        low, high = ranges[:, 0].min(), ranges[:, 1].max()
    if field == "vorticity":
        low, high = -max(-low, high), max(-low, high)
    name, first, last = ("YlOrBr", 0.0, 0.7) if field == "speed" else ("RdBu_r", 0.24, 0.76)
    name, first, last = ("plasma", 0.0, 0.9) if _is_coating(slicer, field) else (name, first, last)
    shades = ListedColormap(colormaps[name](np.linspace(first, last, 256)))
    return ScalarMappable(Normalize(low, high if high > low else low + 1), shades)


def set_up(axes: Axes, plane: Plane, label_x: bool = True, label_y: bool = True, extent: Sequence[float] = ()) -> None:
    extent = extent or plane.extent
    aspect, stretch = plane.drawn_aspect(extent)
    axes.set(xlim=extent[:2], ylim=extent[2:], box_aspect=aspect)
    if plane.is_cropped:  # its edges are no walls
        axes.spines[:].set_linestyle((0, (4, 3)))
    axes.xaxis.set_major_locator(MaxNLocator(1 if aspect >= 3 else 2 if aspect > 1 / 6 else 8, steps=_TICK_STEPS))
    axes.yaxis.set_major_locator(MaxNLocator(4 if aspect > 0.5 else 2 if aspect > 0.1 else 1, steps=_TICK_STEPS))
    # Left to themselves, the two axes of a box in millimetres would each choose their own power of ten.
    largest = max(map(abs, extent))
    power = 0 if 0.1 <= largest < 1e4 else 3 * math.floor(math.log10(largest) / 3)

    def tick(value: float, _: object) -> str:
        return f"${round(value / 10.0**power, 9) + 0.0:g}$"

    for axis in (axes.xaxis, axes.yaxis) if power else ():
        axis.set_major_formatter(tick)
    if plane.layout.axisymmetric:
        axes.xaxis.set_major_formatter(lambda value, place: tick(abs(value), place))
    axes.tick_params(direction="out", top=False, right=False, length=2, labelsize=8)
    axes.tick_params(labelbottom=label_x, labelleft=label_y)
    right, up = (units.length_label(plane.symbol(axis), power) for axis in plane.axes)
    if stretch > 1.005:  # the note goes along the longer side, which has room for it
        right += f" ({plane.symbol(plane.axes[1])} is stretched {stretch:.3g} times)"
    elif stretch < 0.995:
        up += f" ({plane.symbol(plane.axes[0])} is stretched {1 / stretch:.3g} times)"
    axes.set_xlabel(right if label_x else "", labelpad=1)
    axes.set_ylabel(up if label_y else "", labelpad=2)


def draw_interface(axes: Axes, plane: Plane, phi: np.ndarray, **style: Any) -> None:
    """NaN leaves a cell out."""
    if (phi < 0).any() and (phi > 0).any():
        # Extrapolating to the sides of the box carries the line all the way to them, at its contact angle.
        extended = np.pad(phi, 1, "edge")
        for layers, axis, line in zip((extended.T, extended), plane.axes, _lattice(plane, (1, 1)), strict=True):
            for side, first, second in ((0, 1, 2), (-1, -2, -3)):
                reach = (line[first] - line[side]) / (line[second] - line[first])
                layers[side] = layers[first] + reach * (layers[first] - layers[second])
            is_annulus = plane.layout.axisymmetric and axis == 0 and plane.box[0] > 0
            if axis in plane.mirrors and not is_annulus:  # it crosses the mirror without a kink
                layers[-plane.mirrors[axis]] = layers[1 - 3 * plane.mirrors[axis]]
        for signs in plane.images:
            axes.contour(*_lattice(plane, signs), extended, levels=[0], **style)


def draw_solid(axes: Axes, plane: Plane, solid: np.ndarray | None, zorder: float = 2.2) -> None:
    """By default it covers the fields, the interface and the arrows."""
    for signs in plane.images if solid is not None and solid.max() > 0.5 else ():
        lattice, fraction = _lattice(plane, signs), np.pad(np.asarray(solid), 1, "edge")
        axes.contourf(*lattice, fraction, levels=[0.5, 2], colors=[SOLID_GREY], zorder=zorder)
        if fraction.min() < 0.5:
            axes.contour(*lattice, fraction, levels=[0.5], colors="0.25", linewidths=0.5, zorder=zorder)


def _lattice(plane: Plane, signs: Sequence[int]) -> list[np.ndarray]:
    """The cells' centres and the box's sides, in one of its images."""
    (x, y), (left, right, bottom, top) = plane.coordinates, plane.box
    return plane.placed(signs, np.r_[left, x, right], np.r_[bottom, y, top])


def _interpolation(points: np.ndarray, line: np.ndarray) -> np.ndarray:
    """The matrix that takes values on a line to the points, linearly."""
    cells = np.arange(len(line))
    return np.maximum(1 - abs(np.interp(points, line, cells)[:, np.newaxis] - cells), 0)


def _draw_arrows(axes: Axes, plane: Plane, velocity: np.ndarray, full_speed: float) -> None:
    """Arrows on a square lattice, the longest a little longer than their distance."""
    counts = [max(2, round(ARROWS * plane.aspect**power)) for power in (-0.5, 0.5)]
    lines = []
    for count, (low, high), (first, last) in zip(
        counts, *np.reshape([plane.box, plane.extent], (2, 2, 2)), strict=True
    ):
        lines.append(np.linspace(low, high, 2 * max(2, round(count * (high - low) / (last - first))) + 1)[1::2])
    x, y = lines
    along_x, along_y = map(_interpolation, (x, y), plane.coordinates)
    u, v = (along_y @ velocity[..., axis] @ along_x.T / full_speed for axis in plane.axes)
    shaft = {"width": 0.075 / counts[0], "headwidth": 4, "headlength": 4.5, "headaxislength": 4, "minlength": 0}
    for signs in plane.images:
        arrows = *plane.placed(signs, x, y), signs[0] * u, signs[1] * v
        axes.quiver(*arrows, pivot="mid", scale=counts[0] / 1.4, color="#1a1a1a", **shaft)


def _pixels(axis: Axis) -> np.ndarray:
    """Their centres. Two to a fine cell keep its value sharp, wherever it lies among them."""
    count = min(round(2 * axis.length / axis.finest), 2 * MOST_POINTS)
    return np.asarray(Axis(axis.origin, axis.length, count).centres(np.arange(count)))


def _draw_colours(axes: Axes, plane: Plane, values: np.ndarray, colours: ScalarMappable, is_odd: bool) -> None:
    left, right, bottom, top = plane.box
    if plane.layout.is_stretched:  # an image has equal pixels
        along_x, along_y = map(
            _interpolation, (_pixels(plane.layout.axes[axis]) for axis in plane.axes), plane.coordinates
        )
        values = along_y @ values @ along_x.T
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "origin": "lower", "aspect": "auto"}
    for signs in plane.images:
        shown = math.prod(signs) * values if is_odd else values
        extent: Any = tuple(np.ravel(plane.placed(signs, (left, right), (bottom, top))))
        axes.imshow(shown, interpolation="bilinear", interpolation_stage="data", extent=extent, **style)
    if plane.layout.axisymmetric and left > 0:  # the core of an annulus
        axes.fill_between([-left, left], bottom, top, facecolor=SOLID_GREY, edgecolor="black", linewidth=0.5)


def moment(slicer: Slicer, frame: int, separator: str = "\n") -> str:
    """A frame's time, and where the box then is."""
    return separator.join([f"$t$ = {units.instant(slicer.times[frame])}", *slicer.whereabouts(frame)])


def draw_frame(
    panels: Sequence[Axes], slicer: Slicer, frame: int, field: str, colours: ScalarMappable, full_speed: float | None
) -> str:
    """Draw one frame on each plane, and return its title. Without `full_speed`, the fastest arrow is full length."""
    planes = slicer.planes_at(frame)
    velocities = [slicer.velocity(plane, frame) for plane in planes] if slicer.has_flow else []
    fastest = max((np.linalg.norm(velocity, axis=-1).max() for velocity in velocities), default=0.0)
    for index, (axes, plane) in enumerate(zip(panels, planes, strict=True)):
        values = slicer.scalar(field, plane, frame)
        if is_coating := _is_coating(slicer, field):
            draw_coating(axes, plane, slicer.scalar("phi", plane, frame), values, colours)
        else:
            _draw_colours(axes, plane, values, colours, is_odd=field == "vorticity")
        if "phi" in slicer.scalars and not is_coating:
            phi = values if field == "phi" else slicer.scalar("phi", plane, frame)
            if abs(phi).max() > 0.5:  # until the phases have separated, φ = 0 is no interface
                draw_interface(axes, plane, phi, colors="black", linewidths=0.7)
        if fastest > 0:
            _draw_arrows(axes, plane, velocities[index], full_speed or fastest)
        draw_solid(axes, plane, slicer.solid(plane))
        if plane.label:
            box = {"facecolor": "white", "alpha": 0.75, "edgecolor": "none", "pad": 1}
            axes.annotate(plane.label, (0, 1), (2, -2), "axes fraction", "offset points", va="top", size=7, bbox=box)
    mantissa, _, power = f"{fastest:.2g}".partition("e")
    speed = rf"$\max\,|\mathbf{{u}}| = {mantissa}" + (rf" \times 10^{{{int(power)}}}$" if power else "$")
    speed = f"{speed} {units.unit(units.SPEED)}".rstrip()
    return moment(slicer, frame) + (f"\n{speed}" if velocities else "")
