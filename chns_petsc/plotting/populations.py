"""How many drops there are and how large, and the structure factor: for one run, or for several overlaid."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from chns_petsc.errors import InputError
from chns_petsc.plotting import units
from chns_petsc.plotting.style import GREY, PANEL_INCHES, figure, line_style, plain
from chns_petsc.storage.results import Results
from chns_petsc.storage.structure import structure_length

MOST_FRAMES = 40  # whose structure factor is computed


class DropSizes(NamedTuple):
    times: np.ndarray  # of the lists
    diameters: list[np.ndarray]  # in each, of the round drops with the same volumes
    counts: tuple[np.ndarray, np.ndarray]  # times, and the number of drops
    dim: int  # of a round drop


def drop_sizes(run: Results) -> DropSizes | None:
    """Drops count as whole across planes of symmetry. Those that are entering or leaving have no size."""
    table, rows, domain = run.drops, run.diagnostics, run.case.domain
    if not len(table.get("time", ())):
        return None
    if "volume" not in table:
        raise InputError(f"The drops in {run.folder} have no column 'volume'.")
    dim, zeros = 3 if domain.axisymmetric else domain.dim, np.zeros(len(table["time"]))
    volumes = table["volume"] * 2.0 ** table.get("symmetry_planes", zeros)
    diameters = (volumes * 2 * dim / math.pi) ** (1 / dim)
    times, starts, counts = np.unique(table["time"], return_index=True, return_counts=True)
    whole = np.where(table.get("open_area", zeros) > 0, np.nan, diameters)
    lists = [sizes[sizes > 0] for sizes in np.split(whole, starts[1:])]
    return DropSizes(times, lists, (rows["time"], rows["drop_count"]) if "drop_count" in rows else (times, counts), dim)


def draw_drops(path: Path, runs: Mapping[str, Results], times: Sequence[float] | None, log_time: bool) -> bool:
    """Returns False, and draws nothing, unless a run lists drops."""
    found = {label: each for label, run in runs.items() if (each := drop_sizes(run))}
    if not found:
        return False
    shown: dict[str, np.ndarray] = {}
    with figure(path, 1, 3, (3 * PANEL_INCHES[0], PANEL_INCHES[1] + 0.2)) as (_, (number, size, spread)):
        size.sharex(number)
        for label, (listed, lists, counts, dim) in found.items():
            style = line_style(list(runs).index(label)) | {"marker": "." * (len(listed) < 3)}
            number.plot(*counts, drawstyle="steps-post", label=plain(label), **style)
            size.plot(listed, [sizes.mean() if len(sizes) else np.nan for sizes in lists], label="mean", **style)
            if len(runs) == 1:
                sauter = [(d**dim).sum() / (d ** (dim - 1)).sum() if len(d) else np.nan for d in lists]
                size.plot(listed, sauter, label=f"Sauter mean, $d_{{{dim}{dim - 1}}}$", **style | line_style(1))
            wanted = times or (np.linspace(listed[0], listed[-1], 3) if len(runs) == 1 else listed[-1:])
            for index in sorted({int(abs(listed - time).argmin()) for time in wanted}):
                shown[f"{plain(label)}, " * (len(runs) > 1) + f"t = {units.instant(listed[index])}"] = lists[index]
        number.set(xlabel=units.label("time $t$", units.TIME), ylabel="number of drops", ylim=(0, None))
        number.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        diameter = units.label("diameter" if len(runs) == 1 else "mean diameter", units.LENGTH)
        size.set(xlabel=number.get_xlabel(), ylabel=diameter)
        size.set_ylim(0, 1.1 * max(size.dataLim.y1, 0) or 1)
        (size if len(runs) == 1 else number).legend()
        if log_time and any(each.times[-1] > 0 for each in found.values()):
            _logarithmic_time(number)
        _draw_distributions(spread, shown)
    return True


def _logarithmic_time(axes: Axes) -> None:
    axes.set_xscale("log", nonpositive="mask")
    axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0)))  # more labels would run together


def _draw_distributions(axes: Axes, shown: Mapping[str, np.ndarray]) -> None:
    largest = max(sizes.max(initial=0.0) for sizes in shown.values()) or 1.0
    count = int(np.clip(2 * math.sqrt(max(map(len, shown.values()))), 8, 40))
    edges = MaxNLocator(count, steps=[1, 2, 2.5, 4, 5, 10]).tick_values(0, 1.02 * largest)
    for index, (label, sizes) in enumerate(shown.items()):
        heights, style = np.histogram(sizes, edges)[0], line_style(index)
        axes.stairs(heights, edges, fill=True, color=style["color"], alpha=0.15)
        axes.stairs(heights, edges, label=label, linewidth=1.3, **style)
    axes.set_xlabel(units.label("diameter", units.LENGTH))
    axes.set(ylabel=f"drops in bins of {edges[1] - edges[0]:.3g}", xlim=(0, edges[-1]))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend()


def is_a_pattern(run: Results) -> bool:
    """Whether a run starts as many small things, rather than as a few bodies, on the equal cells that S(k) needs."""
    initial = run.case.initial
    return bool(initial.random_drops or (initial.noise and not initial.drops)) and not run.case.domain.is_stretched


def draw_structure(path: Path, runs: Mapping[str, Results], times: Sequence[float] | None) -> bool:
    """Returns False, and draws nothing, unless a run has frames of a φ that is not uniform."""
    curves, growth = {}, {}
    for label, run in runs.items():
        if "phi" not in run.field_names or not len(stored := run.times):
            continue
        frames = _spread(stored, MOST_FRAMES)
        shown = [int(abs(stored - time).argmin()) for time in times or ()]
        shown = shown or ([frames[n] for n in _spread(stored[frames], 5)] if len(runs) == 1 else frames[-1:])
        factors = {frame: run.structure_factor(frame) for frame in sorted({*frames, *shown})}
        growth[label] = stored[list(factors)], np.array([structure_length(*each) for each in factors.values()])
        for frame in (frame for frame in shown if factors[frame][1].any()):
            name = f"{plain(label)}, " * (len(runs) > 1) + f"t = {units.instant(stored[frame])}"
            curves[name] = *factors[frame], 3 if run.case.domain.axisymmetric else run.case.domain.dim
    if not curves:
        return False
    with figure(path, 1, 3, (3 * PANEL_INCHES[0], PANEL_INCHES[1] + 0.2)) as (_, (spectrum, collapse, lengths)):
        for index, (name, (k, s, dim)) in enumerate(curves.items()):
            length = structure_length(k, s)
            spectrum.loglog(k, s, label=name, **line_style(index))
            collapse.plot(k * length / (2 * math.pi), s / length**dim, marker=".", lw=0.8, **line_style(index))
        peak = max(s.max() for _, s, _ in curves.values())
        spectrum.set(xlabel=units.label("$k$", (-1,)), ylabel=units.label("$S(k)$", (dim,)))
        spectrum.set(ylim=(max(spectrum.dataLim.y0 / 2, 1e-7 * peak), 2 * peak))
        collapse.legend(*spectrum.get_legend_handles_labels(), loc="upper right", fontsize=8)
        collapse.set(xlabel=r"$k \ell / 2\pi$", ylabel=rf"$S / \ell^{dim}$", xlim=(0, 3), ylim=(0, None))
        _draw_growth(lengths, growth)
    return True


def _spread(times: np.ndarray, most: int) -> list[int]:
    """Frames that are spaced evenly in the logarithm of the time, since a pattern grows by powers."""
    if len(times) <= most:
        return list(range(len(times)))
    return sorted({int(abs(times - time).argmin()) for time in np.geomspace(times[times > 0][0], times[-1], most)})


def _draw_growth(axes: Axes, growth: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> None:
    times, lengths = list(growth.values())[-1]
    grows = np.count_nonzero(times > 0) > 2 and lengths[-1] > 1.5 * np.nanmin(lengths, initial=np.inf)
    for index, (label, curve) in enumerate(growth.items()):
        shown = np.array(curve)[:, (curve[0] > 0) | (not grows)]
        axes.plot(*shown, marker=".", label=plain(label) or None, **line_style(index))
    axes.set(xlabel=units.label("time $t$", units.TIME))
    axes.set_ylabel(units.label(r"$\ell = 2\pi\,\Sigma S\,/\,\Sigma k S$", units.LENGTH))
    if grows:
        span = np.array([max(times[-1] / 10, times[times > 0][0]), times[-1]])
        axes.plot(span, 0.9 * lengths[-1] * np.cbrt(span / span[1]), color=GREY, ls="--", lw=0.8, label="$t^{1/3}$")
        _logarithmic_time(axes)
        axes.set_yscale("log")
        if axes.dataLim.y1 < 10 * axes.dataLim.y0:
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left")
