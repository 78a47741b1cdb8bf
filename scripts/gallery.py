"""Run the built-in cases and draw the manual's pictures of them: docs/gallery/NAME.png, and the README's strip.

A run that is already in the folder of runs is resumed, so a finished one is only drawn again.
"""

import argparse
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from PIL import Image
from scipy.interpolate import RectBivariateSpline, make_interp_spline
from skimage.measure import marching_cubes

from chns_petsc import Results
from chns_petsc.schema.imposed import gravity_at

# By case: the axes whose lower side is a mirror, and the times of the frames to show.
VIEWS = {
    "rising-bubble-auto": ("x", [0, 1, 2, 3]),
    "rising-bubble": ("x", [0, 1, 2, 3]),
    "rising-bubble-light": ("x", [0, 1, 2, 3]),
    "rising-bubble-3d": ("xy", [0, 1, 2, 3]),
    "air-bubble": ("x", [0, 0.009, 0.015, 0.021]),
    "air-bubble-auto": ("x", [0, 0.016, 0.028, 0.04]),
    "bhaga-weber": ("x", [0, 2, 10]),
    "water-bubble": ("x", [0, 0.02, 0.4]),
    "drop-into-pool": ("x", [0.001, 0.003, 0.006]),
    "coalescence": ("", [0, 0.2, 10]),
    "coalescence-3d": ("", [0, 0.5, 2]),
    "oscillating-drop": ("xy", [0, 0.0025, 0.005]),
    "drop-in-shear": ("", [0, 3]),
    "emulsion": ("", [0, 5]),
    "capillary-wave": ("x", [0, 0.3, 0.6]),
    "rayleigh-taylor": ("x", [0, 1.2, 1.8, 2.4, 3.2]),
    "cavity": ("", [500]),
    "sessile-drop": ("x", [0, 1000]),
    "sessile-drop-3d": ("xy", [0, 1000]),
    "meniscus": ("", [0, 1, 12]),
    "window-drop": ("y", [0, 0.08, 0.12]),
    "drop-rebound": ("x", [0, 0.002, 0.003, 0.007, 0.012]),
    "capillary-pressure": ("", [0.04, 0.063, 0.107, 0.165]),
    "drop-impact": ("x", [0, 0.0015, 0.003, 0.007, 0.016]),
    "dripping-tap": ("x", [0, 0.3, 0.4, 0.43, 0.45, 0.475]),
    "jet-breakup": ("x", [0.001, 0.002, 0.003, 0.004]),
    "taylor-bubble": ("x", [0, 0.1, 0.2, 0.35]),
    "t-junction": ("", [0.1, 0.14]),
    "drainage": ("", [0.03, 0.065]),
    "drop-on-fibre": ("xz", [0, 0.003, 0.006, 0.012]),
    "spinodal": ("", [0.3, 0.8, 2]),
    "spinodal-3d": ("", [0.4, 1]),
    "pfhub-1b": ("", [30, 1000, 10000]),
    "thermocapillary-drop": ("x", [0, 2, 5, 12]),
    "surfactant-bubble": ("x", [0, 0.005, 0.015, 0.15]),
    "oxygen-bubble": ("x", [0.004, 0.008, 0.014, 0.02]),
    "gel-bubble": ("x", [0.05, 0.15, 0.3, 1]),
}
# Close-ups of a bubble on the axis: the field in colour, and their reach sideways, down and up, in radii.
COLOURED = {
    "thermocapillary-drop": ("T", 2.2, 3.5, 2.5),
    "surfactant-bubble": ("Gamma", 1.8, 3, 1.8),
    "oxygen-bubble": ("O2", 1.8, 5, 1.5),
    "gel-bubble": ("speed", 3, 3.5, 3.5),
}
STRIP = {"dripping-tap": 0.45, "jet-breakup": 0.004, "taylor-bubble": 0.35, "emulsion": 5, "drainage": 0.065}
FLAT = {"capillary-wave": 0.04}  # only this part of the height is shown, around the middle
CROPPED = {"bhaga-weber", "water-bubble", "drop-into-pool"}  # only the fine cells are shown
HEIGHT, WIDEST = 2.6, 8.0  # inches
RED, GREY = (0.84, 0.38, 0.3), (0.6, 0.6, 0.6)
LIGHT = np.array([0.15, -0.7, 0.7])


def shown_ranges(results):
    domain = results.case.domain
    box = [(start, start + length) for start, length in zip(domain.origin, domain.size, strict=True)]
    return domain.fine if results.case.name in CROPPED else box


def whole(results, values):
    """On equal cells, and with its mirror images."""
    if (domain := results.case.domain).is_stretched:
        for axis, (centres, (low, high)) in enumerate(zip(results.coordinates(), shown_ranges(results), strict=True)):
            places = np.linspace(low, high, 2 * round((high - low) / domain.finest) + 1)[1::2]
            values = make_interp_spline(centres, values, k=1, axis=-1 - axis)(places)
    for axis in VIEWS[results.case.name][0]:
        index = -1 - "xyz".index(axis)
        values = np.concatenate([np.flip(values, index), values], index)
    return values


def whole_size(results):
    mirrored = VIEWS[results.case.name][0]
    return np.array([np.ptp(span) * (1 + ("xyz"[axis] in mirrored)) for axis, span in enumerate(shown_ranges(results))])


def draw_plane(axes, results, time):
    width, height = whole_size(results)
    where = {"origin": "lower", "extent": (0, width, 0, height)}
    phi = whole(results, results.field("phi", time=time))
    if phi.max() < 0:  # one fluid
        u, v, _ = np.moveaxis(results.velocity(time=time), -1, 0)
        axes.imshow(np.hypot(u, v), cmap="Blues", **where)
        axes.streamplot(*results.coordinates(), u, v, color="0.2", linewidth=0.5, arrowsize=0.5)
    else:
        axes.imshow(phi, cmap="RdBu_r", vmin=-1.6, vmax=1.6, interpolation="bicubic", **where)
    if results.solid is not None:
        axes.contourf(whole(results, results.solid), [0.5, 2], colors=[GREY], **where)
    axes.set(xlim=(0, width), ylim=(0, height))
    if part := FLAT.get(results.case.name):
        axes.set(ylim=(height * (1 - part) / 2, height * (1 + part) / 2), aspect=1 / part)


def draw_space(axes, results, time):
    """The body of φ > 0 and the solids, with gravity downwards."""
    gravity = np.abs(gravity_at(results.case.physics, 0.0))
    order = np.roll([0, 1, 2], 2 - gravity.argmax()) if gravity.any() else [0, 1, 2]
    size = whole_size(results)
    solid = np.zeros(results.case.domain.cells[::-1]) if results.solid is None else results.solid
    triangles, colours = [], []
    for level, colour in ((np.minimum(results.field("phi", time=time), 0.5 - solid), RED), (solid - 0.5, GREY)):
        if level.max() > 0:
            values = whole(results, level).T
            vertices, faces, normals, _ = marching_cubes(np.pad(values, 1, constant_values=-1e3), 0)
            triangles.append(((vertices - 0.5) * size / values.shape)[:, order][faces])
            colours.append(np.outer(0.75 + 0.35 * (normals[:, order] @ LIGHT)[faces].mean(axis=1), colour))
    # In one collection, the triangles of both are sorted by depth together.
    axes.add_collection3d(Poly3DCollection(np.vstack(triangles), facecolors=np.vstack(colours), antialiased=False))
    corners = np.array(list(np.ndindex(2, 2, 2)))
    for first, second in zip(*np.nonzero(np.triu(abs(corners[:, None] - corners).sum(axis=2) == 1)), strict=True):
        axes.plot(*(corners[[first, second]] * size[order]).T, color=GREY, linewidth=0.4)
    axes.set(**{f"{axis}lim": (0, length) for axis, length in zip("xyz", size[order], strict=True)})
    axes.set_box_aspect(size[order], zoom=0.97)
    axes.view_init(18, -60)


def draw_coloured(path, results, times):
    """The thin lines are isotherms, or the streamlines that the bubble sees."""
    (name, side, below, above), (drop,) = COLOURED[results.case.name], results.case.initial.drops
    x = np.linspace(-side, side, 240) * drop.radius
    y = np.linspace(-below, above, 360) * drop.radius + drop.center[1]

    def seen(values):
        spline = RectBivariateSpline(*results.coordinates()[::-1], values, kx=1, ky=1)
        return spline.ev(*np.meshgrid(y, abs(x), indexing="ij"))

    def shown(time):
        return (
            np.linalg.norm(results.velocity(time=time), axis=-1) if name == "speed" else results.field(name, time=time)
        )

    fields = [seen(shown(time)) for time in times]
    scale = PowerNorm(0.4 if name == "speed" else 1, np.min(fields), np.max(fields))
    figure = Figure((len(times) * HEIGHT * 2 * side / (below + above) + 1.0, HEIGHT + 0.3), layout="constrained")
    for axes, time, values in zip(figure.subplots(1, len(times)), times, fields, strict=True):
        phi, (u, v, _) = seen(results.field("phi", time=time)), np.moveaxis(results.velocity(time=time), -1, 0)
        if name == "Gamma":
            values = np.where(abs(phi) < 0.98, values, np.nan)
            rise = np.interp(time, results.diagnostics["time"], results.diagnostics["frame_velocity_y"])
            if time:
                axes.streamplot(x, y, np.sign(x) * seen(u), seen(v) - rise, 0.8, 0.4, "0.5", arrowstyle="-", zorder=0)
        else:
            axes.contour(x, y, phi, [0], colors="black", linewidths=0.8)
        if name == "T":
            axes.contour(x, y, values, np.arange(0.25, 60, 0.5), colors="0.3", linewidths=0.3)
        colours = {"T": "RdYlBu_r", "Gamma": "plasma"}.get(name, "Blues")
        image = axes.imshow(values, colours, scale, origin="lower", extent=(x[0], x[-1], y[0], y[-1]))
        axes.set_title(f"t = {time:.5g}", fontsize=8)
        axes.set_axis_off()
    bar = figure.colorbar(image, ax=figure.axes, aspect=30, shrink=0.85, format="%.3g")
    bar.set_label(name, fontsize=8)
    bar.ax.tick_params(labelsize=7)
    save(figure, path)


def draw(path, panels):
    """A row of panels, each given by a run, a time and a title."""
    widths = [size[0] / size[1] if len(size := whole_size(results)) == 2 else 1.0 for results, _, _ in panels]
    height = min(HEIGHT, WIDEST / sum(widths))
    widths = [max(width * height, 0.65) for width in widths]  # room for the title
    figure = Figure((sum(widths) + 0.1 * len(widths), height + 0.3), layout="constrained")
    places = figure.add_gridspec(1, len(panels), width_ratios=widths)
    for index, (results, time, title) in enumerate(panels):
        is_3d = results.case.domain.dim == 3
        axes = figure.add_subplot(places[index], projection="3d" if is_3d else None)
        (draw_space if is_3d else draw_plane)(axes, results, time)
        axes.set_title(title, fontsize=8)
        axes.set_axis_off()
    save(figure, path)


def save(figure, path):
    figure.savefig(buffer := io.BytesIO(), dpi=220)
    Image.open(buffer).convert("RGB").reduce(2).quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(VIEWS), help="the cases; by default, all")
    parser.add_argument("--runs", type=Path, default=Path("results/gallery"), help="the folder of runs")
    parser.add_argument("--pictures", type=Path, default=Path(__file__).parents[1] / "docs/gallery")
    options = parser.parse_args(arguments)
    options.pictures.mkdir(parents=True, exist_ok=True)
    for name in options.names:
        folder = options.runs / name
        subprocess.run([sys.executable, "-m", "chns_petsc", "run", name, "--resume", "--output", folder], check=True)
        results = Results(folder)
        times = [results.times[abs(results.times - time).argmin()] for time in VIEWS[name][1]]
        if name in COLOURED:
            draw_coloured(options.pictures / f"{name}.png", results, times)
            continue
        draw(options.pictures / f"{name}.png", [(results, time, f"t = {time:.5g}") for time in times])
    if set(STRIP) <= set(options.names):
        panels = [(Results(options.runs / name), time, name.replace("-", "-\n")) for name, time in STRIP.items()]
        draw(options.pictures / "strip.png", panels)


if __name__ == "__main__":
    main()
