"""How errors that fall with a step size are tabulated, judged and drawn."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from chns_petsc.schema.spelling import aligned
from chns_petsc.verification.check import Axes
from chns_petsc.verification.findings import Finding, between, observed_orders

Errors = Mapping[str, Sequence[float]]  # by field, one for each step size
SYMBOLS = {"phi": r"$\varphi$", "mu": r"$\mu$", "u": "$u$", "p": "$p$"}
MARKERS = {"phi": "o", "mu": "s", "u": "^", "p": "D"}


def second_order(name: str, steps: Sequence[float], errors: Sequence[float], slack: float) -> Finding:
    """Judge the order between the two finest runs."""
    return between(name, observed_orders(steps, errors)[-1], 2.0 - slack, 2.0 + slack, ".2f")


def with_orders(steps: Sequence[float], errors: Errors) -> dict[str, Sequence[float]]:
    table: dict[str, Sequence[float]] = {}
    for field, values in errors.items():
        table |= {f"{field}_error": values, f"{field}_order": observed_orders(steps, values)}
    return table


def number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def tabulate(heading: str, labels: Sequence[object], steps: Sequence[float], errors: Errors) -> str:
    columns = [[heading, *map(str, labels)]]
    for field, values in errors.items():
        columns.append([field, *(f"{value:.4e}" for value in values)])
        columns.append(["order", *(number(order, ".2f") for order in observed_orders(steps, values))])
    return aligned(list(zip(*columns, strict=True)))


def draw_errors(axes: Axes, steps: Sequence[float], errors: Errors, slope: int) -> None:
    """Each field's errors on logarithmic axes, above a line of the expected slope."""
    from chns_petsc.plotting.style import GREY

    for field, values in errors.items():
        axes.loglog(steps, values, marker=MARKERS[field], label=SYMBOLS[field])
    powers = np.asarray(steps, dtype=float) ** slope
    lowest = min(float(np.min(np.asarray(values) / powers)) for values in errors.values())
    axes.loglog(steps, 0.4 * lowest * powers, color=GREY, ls="--", lw=0.9, label=f"slope {slope}")
    axes.set_ylabel("error")


def label_steps(axes: Axes, steps: Sequence[float], labels: Sequence[str], name: str) -> None:
    axes.set_xticks(steps, labels)
    axes.set_xticks([], minor=True)
    axes.set_xlabel(name)
