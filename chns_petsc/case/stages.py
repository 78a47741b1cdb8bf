"""What the stages of a case must have in common, and the automatic choices that suit them all."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import imposed_formulas
from chns_petsc.schema.keys import Kind

# Of the keys that pose no other problem, those that a new stage takes up.
_FOLLOW: tuple[str, ...] = ("parameters.", "initial.", "stages.", "solver.tolerance", "time.dt", "time.tolerance")
_FOLLOW += ("output.probes", "output.integrals")
# Where the stages would choose differently, these suit any.
_ALWAYS_VALID = {"physics.gravity_model": "force", "physics.viscosity_mixing": "linear"}


def change_fault(changes: Collection[tuple[str, Kind]]) -> str | None:
    """Why a parameter that changes these keys can't have stages."""
    if fixed := [key for key, kind in changes if kind == "grid"]:
        return f"changes {fixed[0]}, but all stages share one grid and its solids. A study can sweep it instead"
    if fixed := [key for key, kind in changes if kind == "harmless" and not key.startswith(_FOLLOW)]:
        return f"changes {fixed[0]}, which holds for the whole run; give that a value of its own"
    if any(kind == "physics" and not key.startswith("initial.") for key, kind in changes):
        return None
    if any(key.startswith("initial.") for key, _ in changes):
        return "acts only on the initial data, so later stages would not feel it. A study can sweep it instead"
    return "changes nothing in the equations; use it in a formula of [physics], [boundary] or [forcing]"


def common_choices(cases: Sequence[Any]) -> dict[str, Any]:
    """From the case of each stage, what the fastest one has chosen, unless another stage rules that out."""
    by_speed = sorted(cases, key=lambda it: (it.physics.mobility * it.physics.mobility_along, it.physics.mobility))
    chosen = {key: value for case in by_speed for key, value in case.chosen.items()}
    differing = {key for case in cases for key, value in case.chosen.items() if value != chosen[key]}
    return chosen | {key: value for key, value in _ALWAYS_VALID.items() if key in differing}


def timing_faults(case: Any) -> Iterator[tuple[str, str]]:
    """Keys and messages for what would leave it unclear when a stage or the run ends."""
    if case.time.steady_tolerance is not None:
        yield "time.steady_tolerance", "would end the run in its first stage; remove it, and use stages.until_steady"
    formulas = [it for _, it, _ in imposed_formulas(case)] + [case.forcing.phi, *(case.forcing.velocity or ())]
    if case.time.end == math.inf and any(isinstance(it, Formula) and it.depends_on_time for it in formulas):
        yield "stages.longest", "is missing; give it or time.end, so that the formulas of t can be checked"
