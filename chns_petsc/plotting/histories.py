"""The figures of the diagnostics over time, for one run or for several overlaid."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from chns_petsc.errors import InputError
from chns_petsc.plotting import units
from chns_petsc.plotting.panels import HISTORY_FIGURES, TimeSeries
from chns_petsc.plotting.style import line_style, panels_under_legend
from chns_petsc.storage.results import Results

DASHES = ("-", (0, (4, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (2, 2)))
# A curve that rises and falls more often than this is noise to the eye, and is drawn thin or as dots.
MOST_TURNS = 15
LEAST_SPAN = 0.02  # of a vertical axis, over its values, so that what is all but constant looks it


def _draw_curve(axes: Axes, time: np.ndarray, values: np.ndarray, panel: TimeSeries, **style: Any) -> None:
    if panel.logarithmic:
        values = np.where(values > 0, values, np.nan)
    rises = np.diff(values) > 0
    noisy = np.count_nonzero(rises[1:] & ~rises[:-1]) > MOST_TURNS
    (line,) = axes.plot(time, values, **style)
    if noisy and panel.logarithmic:
        line.set(linestyle="none", marker=".", markersize=2.5, markeredgewidth=0)
    elif noisy and panel.whole:
        line.set(linewidth=0.5)
    else:  # a value with no neighbour, as in an error that is mostly exactly zero, makes no line
        shown = np.pad(np.isfinite(values), 1)
        lonely = shown[1:-1] & ~shown[:-2] & ~shown[2:]
        axes.plot(time[lonely], values[lonely], ".", color=line.get_color())


def _finish(axes: Axes, panel: TimeSeries, label: str, log_time: bool) -> None:
    axes.set(xlabel=units.label("time $t$", units.TIME), ylabel=units.label(label, panel.dimension))
    axes.margins(x=0.02)
    visible = [line for line in axes.lines if np.isfinite(line.get_ydata()).any()]
    if log_time and any(np.any(np.asarray(line.get_xdata()) > 0) for line in visible):
        axes.set_xscale("log", nonpositive="mask")
    if not visible:
        note = "zero at every step" if panel.logarithmic else "no values"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", va="center")
        axes.set(xticks=[], yticks=[])
    elif panel.logarithmic:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        if high < 10 * low:  # or the ticks would be labelled with long mantissas
            axes.set_ylim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    elif panel.from_zero:
        axes.set_ylim(0, 1.08 * axes.dataLim.y1 or 1)
    else:
        low, high = axes.get_ylim()
        lacking = max(panel.least_span, LEAST_SPAN * abs(high)) - (high - low)
        if lacking > 0:
            axes.set_ylim(low - lacking / 2, high + lacking / 2)
    if panel.whole:
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))


def draw_histories(runs: Mapping[str, Results], folder: Path, prefix: str = "", log_time: bool = False) -> list[Path]:
    """Draw each figure that has data, and return the files. With several runs, their keys make the legend."""
    tables = {label: table for label, run in runs.items() if len((table := run.diagnostics).get("step", ()))}
    cases = {label: runs[label].case for label in tables}
    written = []
    for name, choose_panels in HISTORY_FIGURES.items():
        panels: dict[str, dict[str, TimeSeries]] = {}
        for label, table in tables.items():
            try:
                for panel in choose_panels(table, cases[label]):
                    panels.setdefault(panel.alone or panel.quantity, {})[label] = panel
            except KeyError as error:
                raise InputError(f"The diagnostics in {runs[label].folder} have no column {error}.") from None
        if panels:
            written.append(folder / f"{prefix}{name}.png")
            _draw(written[-1], panels, {label: table["time"] for label, table in tables.items()}, list(runs), log_time)
    return written


def _draw(
    path: Path,
    panels: dict[str, dict[str, TimeSeries]],
    times: dict[str, np.ndarray],
    labels: list[str],
    log_time: bool,
) -> None:
    overlay = len(labels) > 1
    columns = len(panels) if len(panels) < 4 else 2
    with panels_under_legend(path, len(panels), columns, labels if overlay else ()) as all_axes:
        for axes, (alone, by_run) in zip(all_axes, panels.items(), strict=False):
            for label, panel in by_run.items():
                for index, (curve, values) in enumerate(list(panel.curves.items())[: 1 if overlay else None]):
                    dashes = {"ls": DASHES[index % len(DASHES)]}
                    style = line_style(labels.index(label)) if overlay else line_style(index) | dashes
                    _draw_curve(axes, times[label], values, panel, label=curve, **style)
            _finish(axes, panel, alone if overlay else panel.quantity, log_time)
            if not overlay and len(panel.curves) > 1:
                axes.legend(loc="best" if len(times[label]) < 100_000 else "center right")  # "best" is slow
