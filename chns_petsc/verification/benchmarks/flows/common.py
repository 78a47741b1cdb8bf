"""What these checks share. In most of them x runs across the flow from an axis or a symmetry plane, and y along it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.case.automatic import AUTOMATIC_KEYS
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.verification.benchmarks.measures import cell_centres, crossings
from chns_petsc.verification.check import Request


def automatic_case(size: Sequence[float], cells_in_unit: float, keys: Mapping[str, Any]) -> Case:
    """From dotted keys, with "auto" three times and cells that are as good as square."""
    box = {"domain.size": list(size), "domain.cells": [round(length * cells_in_unit) for length in size]}
    tables: dict[str, Any] = {}
    for dotted, value in {**box, **dict.fromkeys(AUTOMATIC_KEYS, "auto"), **keys}.items():
        section, key = dotted.split(".")
        tables.setdefault(section, {})[key] = value
    return Case.from_dict(tables)


def follow(request: Request, case: Case, measure: Callable[[Simulation], Any]) -> tuple[np.ndarray, np.ndarray]:
    """The time of each step, and what `measure` finds after it. So no step has to land on the time of a sample."""

    def run(simulation: Simulation) -> tuple[np.ndarray, np.ndarray]:
        values = []
        simulation.add_callback(lambda it: values.append(measure(it)), steps=1)
        simulation.run()
        return simulation.diagnostics["time"], np.array(values)

    request.say(f"  epsilon = {case.physics.epsilon:.4g}, {' x '.join(map(str, case.domain.cells))} cells")
    return request.simulate(case, run)


def radii(simulation: Simulation) -> np.ndarray:
    """For each row of cells, the radius of the disc that the φ = +1 fluid in it would fill."""
    case = simulation.case
    rings = (1 + simulation.gather("phi")) * cell_centres(case)[0] * case.domain.spacing[0]
    return np.sqrt(np.maximum(rings.sum(axis=1), 0.0))


def heights_on_axis(simulation: Simulation) -> np.ndarray:
    """Where φ changes sign in the first column of cells, from below."""
    return crossings(simulation.gather("phi")[:, :1], cell_centres(simulation.case), axis=1)[:, 1]
