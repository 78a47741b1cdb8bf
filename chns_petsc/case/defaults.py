"""The scheme and the options of the model for a case that leaves them out."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from chns_petsc.case.automatic import choose_slip_length
from chns_petsc.case.initial_features import InitialFeatures
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.sections.fluids import LARGEST_SHIFT, potential_shift
from chns_petsc.schema.sections.run import DEFAULT_DAMPING

OPTION_KEYS = (
    *(("scheme", key) for key in ("type", "damping", "volume_correction")),
    *(("physics", key) for key in ("mobility_model", "mobility_along", "mobility_floor")),
    *(("physics", key) for key in ("gravity_model", "viscosity_mixing", "slip_length")),
    ("solver", "tolerance"),
)
CONTROLLED_DAMPING = 0.001  # for automatic steps, which start short enough to excite few stiff modes
# A floor damps wiggles of φ in the bulk, but would dissolve drops without the volume correction.
MOBILITY_FLOOR = {"constant": 0.0, "degenerate": 0.01, "anisotropic": 0.004}
# The viscosity ratio. Beyond it, a trace of the less viscous fluid dominates the harmonic mean in the other's bulk.
LARGEST_ORIENTED_RATIO = 200.0
AUTOMATIC_TOLERANCE = 1e-4
MARANGONI_TOLERANCE = 1e-6  # such flows are far slower than the capillary speed, to which a tolerance refers


def choose_options(
    given: Mapping[str, Any],
    automatic: Collection[str],
    case: Setting,
    start: Callable[[], InitialFeatures] | None,
    radius: float | None,
) -> dict[str, Any]:
    """By dotted key, the values that replace the paper's.

    `given` has those that the case names, and `radius` is that of its largest drop. Without a `start`, only an "auto"
    changes anything, as in version 1 of the case file.
    """
    physics, options = case.physics, dict(given)
    choose = options.setdefault
    if start and "physics.mobility" in automatic and (slip_length := choose_slip_length(case, radius)):
        choose("physics.slip_length", slip_length)
    if given.get("scheme.type") == "cs-bdf2":
        start = None
    if not (automatic or (start and physics.has_unequal_fluids)):
        return {}
    facts = start() if start and physics.flow else InitialFeatures(separated=False)
    # An automatic M is for immiscible fluids, and not for the diffusion of a real mixture.
    chooses_mobility = "physics.mobility" in automatic

    if choose("scheme.type", "high-resolution") == "high-resolution":
        choose("scheme.damping", CONTROLLED_DAMPING if "time.dt" in automatic else DEFAULT_DAMPING)
    choose("scheme.damping", 1.0)
    keeps_volume = choose("scheme.volume_correction", chooses_mobility or facts.separated)

    # Equilibrium under the gravity potential shifts φ in the bulk, where a degenerate M allows no diffusion.
    degenerates = chooses_mobility and given.get("physics.gravity_model") != "potential"
    model = choose(
        "physics.mobility_model", "constant" if not degenerates else "anisotropic" if start else "degenerate"
    )
    choose("physics.mobility_floor", MOBILITY_FLOOR[model] * keeps_volume)
    can_rest = model == "constant" and facts.separated and facts.has_contact_line and _suits_a_potential(case)
    choose("physics.gravity_model", "potential" if can_rest else "force")

    is_moderate = max(physics.viscosity) <= LARGEST_ORIENTED_RATIO * min(physics.viscosity)
    is_moderate &= len(set(physics.viscosity_laws)) < 2
    choose("physics.viscosity_mixing", "oriented" if is_moderate and (automatic or facts.separated) else "linear")
    if automatic:  # the residual of a loose solve changes from step to step, and would never look steady
        loosest = MARANGONI_TOLERANCE if physics.tension_law else AUTOMATIC_TOLERANCE
        choose("solver.tolerance", loosest if case.time.steady_tolerance is None else 1e-8)
    return {key: value for key, value in options.items() if key not in given}


def _suits_a_potential(case: Setting) -> bool:
    physics = case.physics
    shift = potential_shift(physics.gravity, case.domain.size, physics.density, physics.capillarity)
    return 0.0 < shift <= LARGEST_SHIFT and not any(isinstance(part, Formula) for part in physics.gravity)
