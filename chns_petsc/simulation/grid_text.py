"""A case's grid in words, for headers and messages."""

import math
from collections.abc import Iterable

from chns_petsc.mesh.stretching import uniform_cells
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.storage.layout import fine_cells


def by(counts: Iterable[int]) -> str:
    return " x ".join(map(str, counts))


def blame_grid(domain: Domain) -> str:
    """The start of a message about a grid that is too large."""
    return f"domain.{'cell_size' if domain.cell_size else 'cells'}: a grid of {by(domain.cells)} cells"


def fewer_cells(domain: Domain) -> str:
    if domain.is_stretched:
        return "a larger cell_size or growth, or shorter ranges in domain.fine"
    return "a larger cell_size" if domain.cell_size else "fewer cells"


def describe_stretching(domain: Domain) -> list[str]:
    if not domain.is_stretched:
        return []
    uniform = [uniform_cells(axis.length, axis.finest) for axis in domain.axes]
    ratio = math.prod(uniform) / math.prod(domain.cells)
    lines = [f"Stretched grid, in place of {by(uniform)} equal cells, which are {ratio:,.1f} times as many"]
    for name, axis in zip(AXES, domain.axes, strict=False):
        fine = fine_cells(axis)
        low, high = (round(axis.edges(end) / axis.finest, 6) * axis.finest + 0.0 for end in (fine.start, fine.stop))
        rest = f"; {axis.cells - len(fine)} more grow by up to {domain.growth:g}, to a width of {axis.widest:.4g}"
        lines.append(
            f"  {name}: {len(fine)} cells of {axis.finest:.4g} from {low:.6g} to {high:.6g}" + rest * axis.is_stretched
        )
    return lines
