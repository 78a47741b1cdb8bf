"""Errors that fall as a grid, a step or a tolerance is refined: their orders, their table and their panel."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from chns_petsc.schema.spelling import aligned
from chns_petsc.verification.findings import Finding, between
from chns_petsc.verification.report import Curve, Panel


@dataclass(frozen=True)
class Refinement:
    variable: str  # the errors fall as it does, or as "cells" rises
    values: Sequence[float]  # from coarse to fine
    errors: Mapping[str, Sequence[float]]  # by quantity, one for each value

    @property
    def _sign(self) -> int:
        return -1 if self.variable == "cells" else 1

    def orders(self, name: str) -> list[float]:
        """The order of convergence from each run to the next. The first has none, and gets NaN."""
        pairs = zip(self.values, self.values[1:], self.errors[name], self.errors[name][1:], strict=False)
        return [math.nan] + [
            self._sign * math.log(coarse / fine) / math.log(first / second) if coarse > 0 and fine > 0 else math.nan
            for first, second, coarse, fine in pairs
        ]

    def second_order(self, name: str, slack: float, remark: str = "") -> Finding:
        """Judge the order between the two finest runs."""
        return between(f"order of {name}{remark}", self.orders(name)[-1], 2.0 - slack, 2.0 + slack, ".2f")

    def table(self) -> dict[str, Sequence[float]]:
        table = {self.variable: self.values}
        for name, errors in self.errors.items():
            table |= {f"{name}_error": errors, f"{name}_order": self.orders(name)}
        return table

    def text(self, title: str, style: str = ".4e") -> str:
        columns = [[self.variable, *map(str, self.values)]]
        for name, errors in self.errors.items():
            for heading, values, form in ((name, errors, style), ("order", self.orders(name), ".2f")):
                columns.append([heading, *("-" if math.isnan(value) else format(value, form) for value in values)])
        return f"  {title}\n{aligned(list(zip(*columns, strict=True)))}"

    def panel(self, order: int, *published: Curve, **settings: Any) -> Panel:
        curves = {name: (self.values, errors) for name, errors in self.errors.items()}
        return Panel(self.variable, "error", curves, *published, log="xy", slope=self._sign * order, **settings)


def extrapolated(cells: Sequence[int], values: Sequence[float]) -> tuple[float, str]:
    """Richardson's value at h = 0 from the two finest grids, for second order, or that of the only one; and which."""
    if len(cells) == 1:
        return values[0], f"on {cells[0]} cells"
    return values[-1] + (values[-1] - values[-2]) / ((cells[-1] / cells[-2]) ** 2 - 1), "extrapolated to h = 0"
