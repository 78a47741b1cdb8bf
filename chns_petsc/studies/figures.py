"""The plots that compare a study's finished members."""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from chns_petsc.plotting.plots import plot_overlay
from chns_petsc.plotting.style import (
    COLORS,
    GREY,
    line_style,
    panels_under_legend,
    plain,
)
from chns_petsc.schema.spelling import shorten
from chns_petsc.storage.results import Results
from chns_petsc.studies.convergence import Estimate
from chns_petsc.studies.naming import settings_label, short_keys, value_text
from chns_petsc.studies.outcomes import STAGES, MemberOutcome
from chns_petsc.studies.plan import Study, grouped

MOST_CURVES = 21  # that the styles tell apart
MOST_PANELS = 24
_TITLES = {"krylov_per_step": "Krylov iterations a step", "seconds_per_step": "seconds a step"}


def _panels(path: Path, count: int, curves: Sequence[str]) -> AbstractContextManager[np.ndarray]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    return panels_under_legend(path, count, columns, curves if 1 < len(curves) <= MOST_CURVES else (), marker="o")


def _ticks_at(axes: Axes, places: Iterable[float]) -> None:
    """A logarithmic axis that is labelled where the members are."""
    ticks = sorted(set(places))
    ticks = ticks[:: math.ceil(len(ticks) / 6)]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:.3g}" if isinstance(tick, float) else str(tick) for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def draw_overlays(outcomes: Sequence[MemberOutcome], root: Path) -> list[Path]:
    """The interfaces and histories of the members, or of an even sample of many."""
    sample = outcomes[:: math.ceil(len(outcomes) / MOST_CURVES)]
    runs = {f"{outcome.member.number}: {outcome.member.label}": Results(outcome.folder) for outcome in sample}
    return list(plot_overlay(runs, root))


def draw_comparison(study: Study, outcomes: Sequence[MemberOutcome], root: Path) -> list[Path]:
    """Each diagnostic against the key that takes the most values, with a curve for each setting of the others."""
    short = short_keys(study.keys)

    def values_of(key: str) -> list[str]:
        return list(dict.fromkeys(value_text(outcome.member.settings.get(key, "")) for outcome in outcomes))

    def others(outcome: MemberOutcome) -> str:
        return settings_label({short[key]: value for key, value in outcome.member.settings.items() if key not in along})

    if not study.keys:
        return []
    across = max(study.keys, key=lambda key: len(values_of(key)))
    # A key that is paired with that one makes no curves of its own.
    along = [key for key in study.keys if _follows(key, across, outcomes)]
    given: list[Any] = [outcome.member.settings.get(across, "") for outcome in outcomes]
    numeric, categories = all(type(value) in (int, float) for value in given), values_of(across)
    places = given if numeric else [categories.index(value_text(value)) for value in given]
    curves = grouped(sorted(zip(places, outcomes, strict=True), key=lambda point: point[0]), lambda p: others(p[1]))
    names = [*study.diagnostics[: MOST_PANELS - len(_TITLES)], *_TITLES]
    with _panels(path := root / "comparison.png", len(names), list(curves)) as panels:
        for axes, name in zip(panels, names, strict=True):
            for index, points in enumerate(curves.values()):
                heights = [outcome.values.get(name, math.nan) for _, outcome in points]
                style = line_style(index) | ({} if numeric else {"ls": ""})
                axes.plot([place for place, _ in points], heights, marker="o", **style)
            axes.set(xlabel=plain(shorten(across)), ylabel=plain(_TITLES.get(name, name)))
            if name in _TITLES:
                axes.set_ylim(0, 1.1 * max(axes.dataLim.y1, 0) or 1)
            if not numeric:
                ticks = [plain(shorten(text, 20)) or "unset" for text in categories]
                slant = {"rotation": 30, "ha": "right"} if sum(map(len, ticks)) > 36 else {}
                axes.set_xticks(range(len(ticks)), ticks, **slant)
                axes.set_xlim(-0.5, len(ticks) - 0.5)
            elif min(places) > 0 and max(places) >= 30 * min(places):
                axes.set_xscale("log")
    return [path]


def _follows(key: str, leader: str, outcomes: Sequence[MemberOutcome]) -> bool:
    """Whether the value of `leader` decides that of `key`."""
    pairs = {tuple(value_text(outcome.member.settings.get(name)) for name in (leader, key)) for outcome in outcomes}
    return len(pairs) == len({first for first, _ in pairs})


def draw_convergence(study: Study, estimates: Sequence[Estimate], root: Path) -> list[Path]:
    """The difference of each level from the one before, beside a slope of order 2."""
    assert study.convergence is not None
    size = "dt" if study.convergence.refine == "dt" else "h"
    shown = [estimate for estimate in estimates if abs(estimate.difference) > 0]
    quantities = list(grouped(shown, lambda estimate: estimate.quantity).items())[:MOST_PANELS]
    series = list(grouped(shown, lambda estimate: estimate.series))
    if not shown:
        return []
    with _panels(path := root / "convergence.png", len(quantities), series) as panels:
        for axes, (quantity, points) in zip(panels, quantities, strict=True):
            for name, levels in grouped(points, lambda estimate: estimate.series).items():
                x, y = np.array([(getattr(level, size), abs(level.difference)) for level in levels]).T
                remark = levels[-1].remark or (f"order {levels[-1].order:.2f}" if len(levels) > 1 else None)
                axes.loglog(x, y, marker="o", label=remark, **line_style(series.index(name)))
            axes.plot(x, 0.6 * y[-1] * (x / x[-1]) ** 2, color=GREY, ls=":", label="slope 2")
            axes.set(xlabel=f"${size}$", ylabel="change from the coarser level", title=plain(quantity))
            _ticks_at(axes, (getattr(point, size) for point in points))
            if len(series) <= 4:
                axes.legend(loc="upper left")
    return [path]


def draw_scaling(outcomes: Sequence[MemberOutcome], root: Path) -> list[Path]:
    timed = [outcome for outcome in outcomes if "efficiency" in outcome.values]
    series = grouped(timed, lambda outcome: outcome.member.series)
    if not timed:
        return []
    with _panels(path := root / "scaling.png", 4, list(series)) as (*panels, stages):
        seconds, efficiency, iterations = panels
        for index, runs in enumerate(series.values()):
            ranks = [run.values["ranks"] for run in runs]
            for axes, name in zip(panels, ("seconds_per_step", "efficiency", "krylov_per_step"), strict=True):
                axes.plot(ranks, [run.values[name] for run in runs], marker="o", **line_style(index))
                axes.set(xlabel="ranks", ylabel=_TITLES.get(name, "parallel efficiency"))
            ideal = [run.values["seconds_per_step"] * run.values["efficiency"] for run in runs]
            seconds.plot(ranks, ideal, color=GREY, ls=":", label=None if index else "ideal")
        seconds.set_yscale("log")
        seconds.legend()
        efficiency.axhline(1, color=GREY, ls=":")
        for axes in (efficiency, iterations):
            axes.set_ylim(0, 1.15 * axes.dataLim.y1 or 1)
        for axes in panels:
            _ticks_at(axes, (run.values["ranks"] for run in timed))
        _draw_stages(stages, timed)
    return [path]


def _draw_stages(axes: Axes, outcomes: Sequence[MemberOutcome]) -> None:
    places, below = np.arange(len(outcomes)), np.zeros(len(outcomes))
    for stage, color in zip(STAGES, (GREY, COLORS[5], COLORS[4]), strict=True):
        heights = np.array([outcome.values[f"{stage}_seconds"] for outcome in outcomes])
        axes.bar(places, heights, 0.7, below, color=color, label=stage.replace("setup", "set-up"))
        below += heights
    ticks = [f"{outcome.member.stage['mode']} {outcome.member.ranks}" for outcome in outcomes]
    axes.set_xticks(places, ticks, rotation=90 if len(ticks) > 4 else 0)
    axes.tick_params(top=False, bottom=False)
    axes.set(ylabel="seconds by stage", ylim=(0, 1.25 * below.max()))
    axes.legend(ncols=3, loc="upper center", columnspacing=0.8, handlelength=1.0)
