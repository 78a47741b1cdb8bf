"""The fluids, how they start and what drives them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from chns_petsc.schema.formula import VARIABLES, Formula, Given, names_in
from chns_petsc.schema.keys import Section, alternatives, declare, is_given
from chns_petsc.schema.pairs import FluidPair, read_pair
from chns_petsc.schema.sections.bodies import (
    Drop,
    InitialImage,
    RandomDrops,
    read_image,
    read_initial_drops,
    read_random_drops,
)
from chns_petsc.schema.sections.run import Scheme
from chns_petsc.schema.table import Key, Table

# A flat interface has the surface tension σ = (2√2 / 3) λ ε.
TENSION_FACTOR = 2 * math.sqrt(2) / 3

ALONG = 0.3  # of an anisotropic mobility
LARGEST_SHIFT = 0.15  # of φ by the gravity potential. A well is lost where μ = 0.385, which asks for 0.19

Formulas = tuple[Formula, ...]
Reader = Callable[[Table, Key], Formula | None]


def nonzero(vector: Sequence[Given]) -> bool:
    return any(entry.constant != 0 if isinstance(entry, Formula) else abs(entry) > 0 for entry in vector)


def needs_flow(table: Table, key: str, vector: Formulas | None = None) -> None:
    if nonzero(table.value(key) if vector is None else vector) and not table.value("physics.flow"):
        table.fault(key, "can't act, since physics.flow is false; remove it or make it zero")


def _surely_flows(table: Table) -> bool:
    return table.value("flow") and not table.has_fault("flow")


def _read_law(table: Table, key: str, *others: str) -> Formula | None:
    """The formula of a property that varies. None for any other."""
    text, varying = table.given.get(key), {*VARIABLES, *table.reading.scalar_names, *others}
    is_law = isinstance(text, str) and names_in(text) & (varying - table.reading.constants.keys())
    return table.of_fields(key, *(name for name in others if name not in table.reading.constants)) if is_law else None


def _read_surface_tension(table: Table, key: str) -> float:
    """NaN for a flow with none, which must be of one fluid; and for one that varies, until it has its reference."""
    if is_given(table, key):
        law = table.reading.values["physics.tension_law"] = _read_law(table, key)
        if law and not table.value("flow"):
            table.fault(key, "can't vary, since physics.flow is false; give a number")
        return math.nan if law else table.positive(key)
    return TENSION_FACTOR * table.value("capillarity") * table.value("epsilon")


def _implied_capillarity(table: Table) -> float:
    if "surface_tension" in table:
        return table.value("surface_tension") / (TENSION_FACTOR * table.value("epsilon"))
    table.reading.lacks_tension = _surely_flows(table)
    return math.nan if table.reading.lacks_tension else 1.0


def _reference_suits(table: Table, key: str) -> None:
    if key in table and not table.reading.values.get("physics.tension_law"):
        table.fault(key, "is for a physics.surface_tension that varies; remove it")


def read_viscosity(table: Table, key: str) -> FluidPair:
    """NaN for a fluid whose viscosity varies, until it has its reference."""
    is_pair = isinstance(table.given.get(key), dict)
    holder, keys = (table.table(key, FluidPair._fields), FluidPair._fields) if is_pair else (table, (key, key))
    if not any(laws := tuple(_read_law(holder, each, "shear_rate") for each in keys)):
        return read_pair(table, key)
    table.reading.values["physics.viscosity_laws"] = laws if table.value("flow") else ()
    return FluidPair(*(math.nan if law else holder.positive(each) for law, each in zip(laws, keys, strict=True)))


def _missing_viscosity(table: Table) -> FluidPair:
    return read_pair(table, "viscosity") if _surely_flows(table) else FluidPair(0.0, 0.0)


def _auto_mobility_needs_flow(table: Table, key: str) -> None:
    if "physics.mobility" in table.reading.automatic and not table.value("flow"):
        fault = 'can\'t be "auto"' if key in table else "is missing"
        table.fault(key, f"{fault} with physics.flow = false, where it sets the rate of all; give a number")


def _floor_suits(table: Table, key: str) -> None:
    if table.value(key) > 1:
        table.refuse(key, "from 0 to 1")


def _gravity_can_act(table: Table, key: str) -> None:
    needs_flow(table, key)
    if table.value("domain.coordinates") == "axisymmetric" and nonzero(table.value(key)[:1]):
        table.fault(key, "can't act across the axis, since x is the radius; give it as [0, g], or compute in 3D")


def potential_shift(gravity: Sequence[Given], size: Sequence[float], density: FluidPair, capillarity: float) -> float:
    """By how much gravity as a potential shifts φ across the box."""
    sizes = (0.0 if isinstance(part, Formula) else abs(part) for part in gravity)
    return abs(density.half_jump) * sum(g * length for g, length in zip(sizes, size, strict=False)) / (2 * capillarity)


def _potential_is_weak(table: Table, key: str) -> None:
    gravity = table.value("gravity")
    if table.value(key) == "potential" and any(isinstance(part, Formula) for part in gravity):
        table.fault(key, 'can\'t be "potential" for a gravity that changes, under which nothing rests; use "force"')
    if table.value(key) == "potential" and table.value("mobility_model") == "anisotropic":
        table.fault(key, 'can\'t be "potential" with an anisotropic mobility; remove one of the two')
    shift = potential_shift(gravity, *map(table.value, ("domain.size", "density", "capillarity")))
    if table.value(key) == "potential" and shift > LARGEST_SHIFT:
        table.fault(
            key,
            f'"potential" would shift phi by up to {shift:.2g} across the box, and the fluids stop being stable near '
            f'{LARGEST_SHIFT:g}. Use "force", a lower box, or an epsilon below '
            f"{table.value('epsilon') * LARGEST_SHIFT / shift:.2g} with the same surface tension",
        )


class Physics(Section):
    epsilon: float = declare("ε", lambda table, key: table.reading.constants[key])  # read with the parameters
    mobility: float = declare("M, a diffusivity", Table.positive_or_auto, check=_auto_mobility_needs_flow)
    mobility_model: str = declare(
        "How M depends on φ", Table.choice, ("constant", "degenerate", "anisotropic"), unset="constant"
    )
    mobility_along: float = declare(
        "The fraction of M that acts along the interface",
        Table.nonnegative,
        unset=ALONG,
        check=_floor_suits,
    )
    mobility_floor: float = declare(
        "The fraction of M that remains in the pure fluids", Table.nonnegative, unset=0.0, check=_floor_suits
    )
    surface_tension: float = declare("σ", _read_surface_tension, group="tension")
    capillarity: float = declare("λ, in place of σ", Table.positive, group="tension", unset=_implied_capillarity)
    density: FluidPair = declare("The fluids' densities", read_pair, default=1.0)
    viscosity: FluidPair = declare("Dynamic viscosity", read_viscosity, unset=_missing_viscosity)
    viscosity_mixing: str = declare(
        "How the viscosity passes through the interface",
        Table.choice,
        ("linear", "harmonic", "oriented"),
        unset="linear",
    )
    gravity: tuple[Given, ...] = declare(
        "An acceleration", Table.by_axis, "numbers", Table.varying, "t", unset=Table.zeros, check=_gravity_can_act
    )
    gravity_model: str = declare(
        "How gravity acts", Table.choice, ("force", "potential"), unset="force", check=_potential_is_weak
    )
    flow: bool = declare("Whether the fluids move", Table.flag, default=True, on_resume="grid")
    slip_length: float = declare("That of contact lines on walls that give none", Table.nonnegative, unset=0.0)
    reference_tension: float | None = declare(
        "σ₀ of a tension that varies", Table.positive, unset=None, check=_reference_suits
    )
    # Where these are given, `surface_tension` and `viscosity` hold reference values.
    tension_law: Formula | None = None
    viscosity_laws: tuple[Formula | None, ...] = ()  # by fluid, unless both are constant

    @classmethod
    def read(cls, table: Table) -> Self:
        physics, found = super().read(table), table.reading.values
        laws = found.get("physics.viscosity_laws", ())
        return replace(physics, tension_law=found.get("physics.tension_law"), viscosity_laws=laws)

    @property
    def tangential_mobility(self) -> float:
        """That along the middle of an interface."""
        return self.mobility * (self.mobility_along if self.mobility_model == "anisotropic" else 1.0)

    @property
    def bulk_mobility(self) -> float:
        """That of the pure fluids."""
        return self.mobility * (1.0 if self.mobility_model == "constant" else self.mobility_floor)

    def is_sharp(self, scheme: Scheme) -> bool:
        """Whether only the profile diffuses. The properties may then change more steeply than φ does."""
        return scheme.volume_correction and self.mobility_model == "anisotropic"

    def has_steep_density(self, scheme: Scheme) -> bool:
        return bool(self.is_sharp(scheme) and self.flow and self.density.half_jump)

    @property
    def has_unequal_fluids(self) -> bool:
        return self.flow and bool(self.density.half_jump or self.viscosity.half_jump)


def _implied_phi(table: Table) -> Formula | None:
    """A flow of one fluid needs none."""
    if table.one_of(alternatives(table.declared, "phi")) or "initial.phi" in table.value("from_python"):
        return None
    pairs = map(table.value, ("physics.density", "physics.viscosity"))
    laws = set(table.reading.values.get("physics.viscosity_laws", ()))
    if table.reading.lacks_tension and len(laws) < 2 and not any(abs(pair.half_jump) > 0 for pair in pairs):
        return Formula.parse("-1", {}, ())
    table.fault("phi", "is missing; give a formula here, or initial.drops, random_drops, image or file")
    return None


def _read_velocity(table: Table, key: str, read: Reader = Table.field) -> Formulas | None:
    components = tuple(filter(None, table.by_axis(key, "formulas", read)))
    needs_flow(table, key, components)
    return components if table.value("physics.flow") else None


class Initial(Section):
    """Other initial data would not act on a resumed run, whose case would then misreport where it came from."""

    phi: Formula | None = declare("A formula", Table.field, group="phi", unset=_implied_phi)
    drops: tuple[Drop, ...] = declare("Round drops", read_initial_drops, group="phi", unset=())
    random_drops: RandomDrops | None = declare("Round drops at random", read_random_drops, group="phi", unset=None)
    image: InitialImage | None = declare("A picture or an array", read_image, group="phi", unset=None)
    file: Path | None = declare("The last frame of a run", Table.file, group="phi", unset=None, replaces=("velocity",))
    velocity: Formulas | None = declare("Formulas by axis", _read_velocity, unset=None)
    saturate: bool = declare("Applies the Gibbs-Thomson shift", Table.flag, False, unset=False)
    noise: float = declare("Adds noise to φ", Table.nonnegative, default=0.0)
    seed: int = declare("Chooses the noise and the random drops", Table.whole, 0, 2**63 - 1, default=0)
    mean: float | None = declare("Shifts φ, noise included, to this mean", Table.real, unset=None)

    @property
    def largest_radius(self) -> float | None:
        """Of the drops, if there are any."""
        return self.random_drops.radius[1] if self.random_drops else max((it.radius for it in self.drops), default=None)

    @property
    def largest_drop_speed(self) -> float:
        return max((math.hypot(*drop.velocity) for drop in self.drops if drop.velocity), default=0.0)


def _read_forcing(table: Table, key: Key) -> Formula | None:
    """With scalars it may name φ too, since their effect depends on the fluid."""
    reading = table.reading
    return table.of_fields(key, *["phi"] * bool(reading.scalar_names and "phi" not in reading.constants))


def _read_force(table: Table, key: str) -> Formulas | None:
    return force if (force := _read_velocity(table, key, _read_forcing)) and nonzero(force) else None


def _read_source(table: Table, key: str) -> Formula | None:
    return source if (source := _read_forcing(table, key)) and nonzero([source]) else None


class Forcing(Section):
    """A term that is zero everywhere is None."""

    velocity: Formulas | None = declare("A force per volume", _read_force, unset=None)
    phi: Formula | None = declare("A source of φ", _read_source, unset=None)
