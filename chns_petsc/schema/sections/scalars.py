"""The scalars that the flow transports: heat or a solute in the fluids, or a surfactant on the interface."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chns_petsc.schema.columns import NAME, NAME_RULE
from chns_petsc.schema.fields import FIELDS
from chns_petsc.schema.formula import VARIABLES, Formula
from chns_petsc.schema.keys import AXES, Section, declare
from chns_petsc.schema.operations import FUNCTIONS
from chns_petsc.schema.pairs import FluidPair, read_pair
from chns_petsc.schema.sections.domain import Domain
from chns_petsc.schema.spelling import quote, suggestion
from chns_petsc.schema.table import Table

SAMPLES = 2**12  # of the box, at which formulas are tried before there is a grid
# Datasets of fields.h5, and fields that plots derive.
_STORED = ("time", "step", "solid", "component", "speed", "vorticity", "x_face", "y_face", "z_face", "frame_offset")
_IN_FORMULAS = (*VARIABLES, *FUNCTIONS, "pi", "epsilon", "shear_rate")


class ScalarCondition(NamedTuple):
    place: str  # a side, such as "y_min", or a solid's name
    kind: str  # "value" or "flux"
    formula: Formula


class SorptionLaw(NamedTuple):
    partner: str  # a scalar in the fluids
    rate: Formula  # from it to the interface, for each area


def _position(table: Table) -> tuple[str, ...]:
    return tuple(AXES[: table.reading.dim or 3])


def _is_in_fluids(table: Table, key: str) -> bool:
    if key in table and table.value("on") == "interface":
        table.fault(key, 'is for a scalar in the fluids; remove it, or remove on = "interface"')
    return table.value("on") != "interface"


def _read_initial(table: Table, key: str) -> tuple[Formula, ...]:
    """One formula, or one for each fluid."""
    if isinstance(table.given.get(key), dict) and table.value("on") != "interface":
        pair = table.table(key, FluidPair._fields)
        return tuple(filter(None, (pair.formula(fluid, _position(table)) for fluid in FluidPair._fields)))
    return tuple(filter(None, [table.formula(key, (*_position(table), "phi"))]))


def _read_capacity(table: Table, key: str) -> FluidPair:
    capacity = read_pair(table, key, or_zero=True)
    if _is_in_fluids(table, key) and max(capacity) == 0:
        table.refuse(key, "positive in at least one fluid")
    return capacity


def _read_diffusivity(table: Table, key: str) -> FluidPair:
    if table.value("on") == "interface":
        return FluidPair(*[table.nonnegative(key)] * 2)
    return read_pair(table, key, or_zero=True)


def _read_source(table: Table, key: str) -> Formula | None:
    source = table.of_fields(key, "phi")
    return source if source and source.constant != 0 else None


def _read_conditions(table: Table, key: str) -> tuple[ScalarCondition, ...]:
    """An axis stands for those of its two sides that are not named."""
    places, found = table.table(key, None), {}
    for place in sorted(places, key=lambda name: name not in tuple(AXES)):
        entry = places.table(place, ("value", "flux"))
        if (kind := entry.one_of(("value", "flux"))) is None:
            places.refuse(place, "{ value = ... } or { flux = ... }")
        elif formula := entry.field(kind):
            for name in (f"{place}_min", f"{place}_max") if place in tuple(AXES) else (place,):
                found[name] = ScalarCondition(name, kind, formula)
    return tuple(found[name] for name in sorted(found))


def _read_exchange(table: Table, key: str) -> SorptionLaw | None:
    if table.value("on") != "interface":
        table.fault(key, 'belongs to the scalar on the interface; move it there, or add on = "interface"')
    entry = table.table(key, ("with", "rate"))
    partner, names = entry.text("with"), table.reading.scalar_names
    if partner not in names and not entry.has_fault("with"):
        others = [name for name in names if name != table.given.get("name")]
        cure = suggestion(partner, others) if others else "add a [[scalars]] of that name for the dissolved part"
        entry.fault("with", f"there is no scalar {quote(partner)}; {cure}")
        return None
    rate = entry.of_fields("rate")
    return SorptionLaw(partner, rate) if rate else None


class Scalar(Section):
    name: str = declare("Names its field, and starts the names of its columns", Table.text)
    on: str = declare("Where it lives", Table.choice, ("fluids", "interface"), unset="fluids")
    initial: tuple[Formula, ...] = declare("A formula", _read_initial)
    capacity: FluidPair = declare("C", _read_capacity, unset=FluidPair(1.0, 1.0))
    diffusivity: FluidPair = declare("κ", _read_diffusivity, unset=FluidPair(0.0, 0.0))
    source: Formula | None = declare("A formula", _read_source, unset=None)
    boundary: tuple[ScalarCondition, ...] = declare("Conditions by side or solid", _read_conditions, unset=())
    exchange: SorptionLaw | None = declare("Adsorption from a scalar in the fluids", _read_exchange, unset=None)

    @property
    def on_interface(self) -> bool:
        return self.on == "interface"

    def samples(self, domain: Domain) -> np.ndarray:
        """Its initial values at the box's sample points, in each fluid and between them."""
        points = domain.sample_points(SAMPLES)
        return np.array([formula(*points, fields={"phi": phi}) for formula in self.initial for phi in (-1, 0, 1)])

    def extremes(self, domain: Domain) -> tuple[float, float]:
        """Of its initial and boundary values, as far as sampling finds them."""
        given = (it.formula(*domain.sample_points(SAMPLES)) for it in self.boundary if it.kind == "value")
        values = np.concatenate([part.ravel() for part in (self.samples(domain), *given)])
        values = values[np.isfinite(values)]
        return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)


def _check_name(entry: Table, name: str, taken: Sequence[str]) -> None:
    twins = [other for other in taken if other.lower() == name.lower()]
    if not NAME.fullmatch(name):
        entry.refuse("name", NAME_RULE)
    elif name in FIELDS or name in _STORED:
        entry.fault("name", f"there already is a field {name}; choose another name")
    elif name in _IN_FORMULAS:
        entry.fault("name", f"formulas already use the name {name}; choose another")
    elif name in entry.reading.constants:
        entry.fault("name", f"there already is a parameter {name}; rename one of the two")
    elif twins:
        entry.fault("name", f"another scalar is called {twins[0]}; names must differ in more than their capitals")


def read_scalars(top: Table) -> tuple[Scalar, ...]:
    if top.given.get("scalars", []) == []:
        return ()
    entries = top.sequence("scalars", "a list of tables, each headed [[scalars]] with two brackets")
    tables = [entries.table(index, Scalar.declared) for index in entries]
    names = [entry.text("name") for entry in tables]
    for index, entry in enumerate(tables):
        _check_name(entry, names[index], names[:index])
    top.reading.scalar_names = tuple(name for name in names if NAME.fullmatch(name))
    return tuple(Scalar.read(entry) for entry in tables)


def with_stand_ins(formula: Formula, scalars: Sequence[Scalar], domain: Domain) -> Formula:
    """The same formula, which can then be sampled with no fields at hand."""
    spans = {it.name: it.extremes(domain) for it in scalars if it.name in formula.program}
    return replace(formula, stand_ins=spans | ({"phi": (-1.0, 1.0)} if "phi" in formula.program else {}))
