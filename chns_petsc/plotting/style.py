"""The look that all figures share. They are drawn without pyplot, so they need no display and leave no global state."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font, get_font_names
from matplotlib.lines import Line2D

from chns_petsc.storage.files import writing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"  # for limits and published values
PANEL_INCHES = (3.4, 2.6)  # two panels fill the width of a journal's page
_DASHES = ("-", "--", ":")

# Matplotlib draws each character in the first font that has it. The first three come with it; the rest are East Asian.
_EAST_ASIAN = re.compile(
    r"CJK|Source Han|WenQuanYi|Droid Sans Fallback|^IPA|Takao|AR PL|Nanum|Noto (Sans|Serif) (JP|SC|TC|KR)|"
    r"Hiragino|PingFang|Arial Unicode|YaHei|Yu Gothic|Malgun"
)
_FONTS = ["STIXGeneral", "DejaVu Serif", "DejaVu Sans", *sorted(filter(_EAST_ASIAN.search, get_font_names()))]

_SETTINGS: dict[Any, Any] = {
    "font.family": _FONTS,
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(linestyle=_DASHES) * cycler(color=COLORS),
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
    "legend.handlelength": 1.8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "agg.path.chunksize": 20_000,  # or a noisy curve of a million steps overflows the renderer
    "savefig.dpi": 220,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style, whatever the user's matplotlibrc says."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


@contextmanager
def figure(
    path: Path, rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **subplots: Any
) -> Iterator[tuple[Figure, np.ndarray]]:
    """Give a figure and its axes as a flat array, and save it to `path` when the block ends. `size` is in inches."""
    with styled():
        drawing = Figure(figsize=size or (columns * PANEL_INCHES[0], rows * PANEL_INCHES[1]), layout="constrained")
        yield drawing, drawing.subplots(rows, columns, squeeze=False, **subplots).ravel()
        with writing(path) as draft:
            drawing.savefig(draft)


@contextmanager
def panels_under_legend(
    path: Path, count: int, columns: int, labels: Sequence[str], **marks: Any
) -> Iterator[np.ndarray]:
    """`count` panels, under one legend for curves that take the `line_style` of their place in `labels`."""
    rows = math.ceil(count / columns)
    across = max(1, min(len(labels), 45 * columns // (max(map(len, labels), default=0) + 10)))
    legend_inches = 0.2 * (1 + math.ceil(len(labels) / across)) if labels else 0.0
    size = columns * PANEL_INCHES[0], rows * PANEL_INCHES[1] + legend_inches
    with figure(path, rows, columns, size) as (drawing, axes):
        for unused in axes[count:]:
            unused.remove()
        yield axes[:count]
        drawing.align_ylabels()
        if labels:
            handles = [Line2D([], [], label=plain(name), **marks, **line_style(i)) for i, name in enumerate(labels)]
            legend_outside(drawing, "upper center", handles=handles, ncols=across)


def legend_outside(drawing: Figure, place: str, *entries: Any, **settings: Any) -> None:
    """A legend beside the panels. `place` is such as "upper center" or "right upper", and starts with the side."""
    if matplotlib.__version_info__ >= (3, 7):
        drawing.legend(*entries, loc=f"outside {place}", **settings)  # type: ignore[call-overload]
        return
    side, along = place.split()
    legend = drawing.legend(*entries, loc=f"{along} right" if side == "right" else place, **settings)  # type: ignore[call-overload]
    box = legend.get_window_extent().transformed(drawing.transFigure.inverted())
    rest = {"upper": (0, 0, 1, box.y0), "lower": (0, box.y1, 1, 1 - box.y1), "right": (0, 0, box.x0, 1)}
    drawing.set_layout_engine("constrained", rect=rest[side])


def plain(text: str) -> str:
    """A user's text as a label: Matplotlib would read $...$ as mathematics, and hide a label that starts with _."""
    drawn = "".join(char if char.isascii() or _has_glyph(char) else ascii(char)[1:-1] for char in text)
    if drawn != text:  # a row of boxes would tell no two labels apart
        _warn_of_codes()
    return (" " if text.startswith("_") else "") + drawn.replace("$", r"\$")


def _has_glyph(char: str) -> bool:
    return any(get_font(findfont(FontProperties([name]))).get_char_index(ord(char)) for name in _FONTS)


@cache
def _warn_of_codes() -> None:
    logging.getLogger("chns_petsc").warning(
        "warning: no font has some characters of a label, so their codes are shown. For Chinese, Japanese and Korean, "
        "install a font such as Noto Sans CJK, and delete Matplotlib's list of fonts in %s",
        matplotlib.get_cachedir(),
    )


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of the curve with this number, the same in every panel."""
    return {"color": COLORS[index % len(COLORS)], "ls": _DASHES[index // len(COLORS) % len(_DASHES)]}
