"""The curve of a run with stages: its column at the end of each, against the parameter."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from chns_petsc.errors import InputError
from chns_petsc.plotting.style import line_style, panels_under_legend, plain
from chns_petsc.storage.results import Results

MOST_ARROWS = 40


def draw_stages(path: Path, runs: Mapping[str, Results]) -> bool:
    """Returns False, and draws nothing, unless a stage has ended. Runs share a panel if their axes are the same."""
    panels: dict[tuple[str, str], list[tuple[int, np.ndarray, np.ndarray]]] = {}
    for index, run in enumerate(runs.values()):
        if not len((table := run.stages).get("stage", ())) or (stages := run.case.stages).parameter is None:
            continue
        column = stages.until_steady or "plus_saturation"
        names = (column, stages.parameter) if column.endswith("saturation") else (stages.parameter, column)
        if lacking := [name for name in (*names, "settled") if name not in table]:
            raise InputError(f"The stages in {run.folder} have no column {lacking[0]}.")
        unsettled = (table["settled"] == 0) & (stages.until_steady is not None)
        panels.setdefault(names, []).append((index, np.column_stack([table[name] for name in names]), unsettled))
    if not panels:
        return False
    with panels_under_legend(path, len(panels), min(len(panels), 2), list(runs) if len(runs) > 1 else ()) as all_axes:
        for axes, ((across, up), curves) in zip(all_axes, panels.items(), strict=True):
            for curve in curves:
                _draw_curve(axes, *curve)
            axes.set(xlabel=plain(across), ylabel=plain(up))
            if any(unsettled.any() for *_, unsettled in curves):
                axes.legend(handles=axes.plot([], [], "o", color="black", mfc="white", label="not settled"))
    return True


def _draw_curve(axes: Axes, index: int, points: np.ndarray, unsettled: np.ndarray) -> None:
    style = line_style(index)
    axes.plot(*points.T, marker="o", **style)
    axes.plot(*points[unsettled].T, "o", color=style["color"], mfc="white", markersize=5)
    # Arrows tell the branches of a loop apart. They go on the lines that are long enough to bear one.
    moves = np.diff(points, axis=0)
    sizes = np.nan_to_num(abs(moves))
    is_long = (sizes > 0.1 * np.ptp(np.nan_to_num(points), axis=0)).any(axis=1) & np.isfinite(moves).all(axis=1)
    arrow = {"arrowstyle": "->", "color": style["color"], "shrinkA": 0, "shrinkB": 0}
    for start, move in list(zip(points[:-1][is_long], moves[is_long], strict=True))[:MOST_ARROWS]:
        axes.annotate("", tuple(start + 0.6 * move), tuple(start + 0.5 * move), arrowprops=arrow)
