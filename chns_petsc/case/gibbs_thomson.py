"""The Gibbs-Thomson effect, estimated from a case's input alone.

A drop's curvature κ shifts φ in both bulk phases by σκ / (4λ). The shift spreads by diffusion, which shrinks the drop
and changes the ambient fluid's density and viscosity.
"""

import math

from chns_petsc.case.case import Case
from chns_petsc.schema.imposed import side_speed
from chns_petsc.schema.sections.bodies import Drop
from chns_petsc.schema.sections.fluids import TENSION_FACTOR

LOSS_LIMIT = 0.2  # of a drop's volume
PROPERTY_ERROR_LIMIT = 0.5  # of a fluid's own density or viscosity


def loss_cure(case: Case) -> str:
    if case.scheme.volume_correction:
        return "Its drops or threads are too thin for the interface: use more cells, and an epsilon that follows them"
    cure = 'a smaller epsilon or box, a lower mobility, or physics.mobility_model = "degenerate"'
    return f'Use physics.mobility = "auto", which keeps the volume; or {cure}' if case.physics.flow else f"Use {cure}"


def property_error(case: Case, fluid: str, shift: float) -> str | None:
    """In words, the error in the density or viscosity of the fluid "plus" or "minus" at this shift, if it is large."""
    physics = case.physics
    cure = 'physics.mobility = "auto" cures it, and a smaller epsilon lessens it'
    if case.scheme.volume_correction:
        cure = "More cells, and an epsilon that follows them, lessen it"
    for name in ("density", "viscosity") if physics.flow else ():
        own = getattr(pair := getattr(physics, name), fluid)
        is_steep = name == "density" and case.physics.has_steep_density(case.scheme)
        mixed = own + (max(pair) - own) * (0.5 * shift**2 * (3 - shift) if is_steep else shift) / 2
        if mixed > (1 + PROPERTY_ERROR_LIMIT) * own:
            return (
                f"a {name} of {mixed:.2g} in place of physics.{name}.{fluid} = {own:g}. What depends on that fluid's "
                f"{name} is wrong. {cure}"
            )
    return None


def dissolution_warnings(case: Case) -> list[str]:
    """For the drop that loses most. Other initial data, and the effect of the flow, are checked during the run."""
    inside = {index: drop for index, drop in enumerate(case.initial.drops) if _fraction_in_box(case, drop)}
    total = sum(_fraction_in_box(case, drop) * _volume(case, drop) for drop in inside.values())
    altered = case.initial.mean is not None or case.forcing.phi or {"initial.phi", "forcing.phi"} & {*case.from_python}
    if altered or case.scheme.volume_correction or not 0 < total < case.domain.volume / 2:
        return []
    # The box takes up the shift of the largest drop, which in turn takes up all that smaller ones shed beyond it.
    largest, dilution = max(inside.values(), key=lambda drop: drop.radius), case.domain.volume / total
    least = _shift(case, largest)
    losses = {
        index: (
            least * min(_diffusion_volume(case, drop), dilution)
            + (_shift(case, drop) - least) * _diffusion_volume(case, drop)
        )
        / 2
        for index, drop in inside.items()
    }
    worst, found = max(losses, key=losses.__getitem__), []
    if losses[worst] > LOSS_LIMIT:
        amount = f"about {losses[worst]:.0%}" if losses[worst] < 0.5 else "most or all"
        found.append(
            f"initial.drops[{worst}] will lose {amount} of its volume by time.end, as it dissolves in the fluid around "
            f"it. {loss_cure(case)}"
        )
    if _diffusion_length(case, largest) > 4 * case.physics.epsilon and (effect := property_error(case, "minus", least)):
        found.append(
            f"the drops' curvature will lift phi around them to {least - 1:.4g}, which gives that fluid {effect}"
        )
    return found


def _dimension(case: Case, drop: Drop) -> int:
    """3 for a sphere, and 2 for a cylinder or a ring."""
    return 3 if case.domain.axisymmetric and not _is_ring(case, drop) else case.domain.dim


def _is_ring(case: Case, drop: Drop) -> bool:
    return case.domain.axisymmetric and drop.center[0] > drop.radius / 2


def _shift(case: Case, drop: Drop) -> float:
    """Half of μ, which is σ times the curvature over 2 λ."""
    return TENSION_FACTOR / 4 * (_dimension(case, drop) - 1) * case.physics.epsilon / drop.radius


def _volume(case: Case, drop: Drop) -> float:
    depth: float = case.domain.circumference(drop.center[0]) if _dimension(case, drop) == 2 else 4 / 3 * drop.radius
    return math.pi * drop.radius * drop.radius * depth


def _fraction_in_box(case: Case, drop: Drop) -> float:
    """Exact if the walls that cut the drop pass through its centre."""
    domain, fraction = case.domain, 1.0
    for center, low, size, periodic in zip(
        drop.center, domain.origin, domain.size, case.boundary.periodic, strict=True
    ):
        span = size if periodic else min(center + drop.radius, low + size) - max(center - drop.radius, low)
        fraction *= min(max(span / (2 * drop.radius), 0.0), 1.0)
    is_whole = domain.axisymmetric and not _is_ring(case, drop)  # the plane shows half of it
    return min(2 * fraction, 1.0) if is_whole else fraction


def _diffusion_length(case: Case, drop: Drop) -> float:
    """How far the shift spreads by the end, or until a stream has crossed the box. In the bulk, φ diffuses with 2 M."""
    slowing = min(2 * _shift(case, drop), 1.0) ** 2 if case.physics.mobility_model != "constant" else 1.0
    stream = side_speed(case) if case.boundary.is_open else 0.0
    stay = min(case.time.end, max(case.domain.size) / stream) if stream else case.time.end
    return math.sqrt(2 * case.physics.mobility * slowing * stay)


def _diffusion_volume(case: Case, drop: Drop) -> float:
    """The volume that takes up the shift in open space, in the drop's own: diffusion from a cylinder or a sphere."""
    dim, reach = _dimension(case, drop), _diffusion_length(case, drop) / drop.radius
    layer = 2 * dim * reach / math.sqrt(math.pi)
    return min(layer, 1.0) + layer + (1 if dim == 2 else 3) * reach * reach
