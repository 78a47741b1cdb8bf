"""One tension and two viscosities to stand for those that vary. The profile, the scales and "auto" rest on them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from chns_petsc.case.automatic import typical_shear_rate
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.imposed import Setting
from chns_petsc.schema.pairs import FluidPair
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.sections.fluids import TENSION_FACTOR, Physics
from chns_petsc.schema.sections.scalars import SAMPLES, Scalar, with_stand_ins
from chns_petsc.schema.spelling import quote
from chns_petsc.schema.table import Reading

FASTEST = 1e6  # the shear rate from which they start, since a yield stress has a second answer at rest
SAFE_EXCESS = 1.25  # σ / σ₀ up to which the implicit force keeps the explicit one stable at any step
ROUNDS = 30  # in which a viscosity and the shear rate that it allows come to agree
AT_REST = "keep it positive and finite at rest, as with (shear_rate^2 + 1e-6)^0.5 in place of shear_rate"


def settle_references(read: dict[str, Any], reading: Reading) -> None:
    """Put them into the sections that have been read, and note the laws that can't start."""
    domain, scalars, physics, forcing = (read[name] for name in ("domain", "scalars", "physics", "forcing"))
    if scalars:
        velocity = forcing.velocity and tuple(with_stand_ins(it, scalars, domain) for it in forcing.velocity)
        read["forcing"] = replace(
            forcing, velocity=velocity, phi=forcing.phi and with_stand_ins(forcing.phi, scalars, domain)
        )
    if physics.tension_law:
        tension = physics.reference_tension or _reference_tension(physics.tension_law, scalars, domain, reading)
        capillarity = tension / (TENSION_FACTOR * physics.epsilon)
        read["physics"] = physics = replace(physics, surface_tension=tension, capillarity=capillarity)
    if physics.viscosity_laws:
        for key, message in _viscosity_faults(physics, scalars, domain):
            reading.note(key, message)
        reading.raise_faults()
        setting, rate = Setting(*(read[each.name] for each in fields(Setting))), FASTEST
        for _ in range(ROUNDS):
            laws = zip(physics.viscosity_laws, physics.viscosity, strict=True)
            pair = FluidPair(*(_typical(law, scalars, domain, rate, old) if law else old for law, old in laws))
            read["physics"] = physics = replace(physics, viscosity=pair)
            found = typical_shear_rate(replace(setting, physics=physics), read["initial"], read["forcing"])
            rate = math.sqrt(rate * found)
    reading.raise_faults()


def _at_start(law: Formula, scalars: Sequence[Scalar], domain: Domain, rate: float = 0.0) -> np.ndarray:
    values = {it.name: it.samples(domain)[[1, -2]] for it in scalars if it.name in law.program}
    return law(*domain.sample_points(SAMPLES), fields={"shear_rate": rate, **values})


def _reference_tension(law: Formula, scalars: Sequence[Scalar], domain: Domain, reading: Reading) -> float:
    """Its mean at the start, or more if the scalars' extremes ask for that. The flow may sweep an interface clean."""
    start = _at_start(law, scalars, domain)
    if not (is_valid := np.isfinite(start) & (start > 0.0)).any():
        reading.note(
            "physics.surface_tension",
            f"must be positive and finite, but {quote(law.text)} is {start.flat[0]:g} for the initial values; "
            "change those, or bound it with max()",
        )
        return math.nan
    spans = {it.name: (*it.extremes(domain), *[0.0] * it.on_interface) for it in scalars if it.name in law.program}
    corners = (
        dict(zip(spans, corner, strict=True)) for corner in itertools.islice(itertools.product(*spans.values()), 256)
    )
    values = np.concatenate(
        [start.ravel(), *(law(*domain.sample_points(SAMPLES), fields=it).ravel() for it in corners)]
    )
    return float(max(start[is_valid].mean(), values[np.isfinite(values)].max() / SAFE_EXCESS))


def _viscosity_faults(physics: Physics, scalars: Sequence[Scalar], domain: Domain) -> Iterator[tuple[str, str]]:
    is_shared = len(set(physics.viscosity_laws)) == 1
    for fluid, law in zip(FluidPair._fields, physics.viscosity_laws, strict=True):
        if law and not (np.isfinite(start := _at_start(law, scalars, domain)) & (start > 0.0)).any():
            cure = AT_REST if "shear_rate" in law.program else "change the initial values, or bound it with max()"
            found = f"{quote(law.text)} is {start.flat[0]:g} at the start"
            yield (
                "physics.viscosity" + f".{fluid}" * (not is_shared),
                f"must be positive and finite, but {found}; {cure}",
            )


def _typical(law: Formula, scalars: Sequence[Scalar], domain: Domain, rate: float, otherwise: float) -> float:
    """The geometric mean over the box."""
    values = _at_start(law, scalars, domain, rate)
    values = values[np.isfinite(values) & (values > 0.0)]
    return float(np.exp(np.log(values).mean())) if values.size else otherwise
