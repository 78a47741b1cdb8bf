"""The names of the columns of diagnostics.csv, as far as a user's own must keep clear of them."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from chns_petsc.schema.fields import field_names
from chns_petsc.schema.keys import AXES

# Such a name needs no quoting in a CSV header, and no spreadsheet takes it for a formula.
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
NAME_RULE = "up to 40 ASCII letters, digits and underscores that start with a letter"
SIDE_COLUMNS = ("flow", "plus_flow", "pressure")
COUNT_COLUMNS = ("step", "newton_iterations", "krylov_iterations", "rejected_steps", "drop_count")
# By these, a reader knows the columns that must hold numbers.
OUR_COLUMNS = re.compile(
    r"time|dt|step_seconds|(energy|dissipation|plus)_\w+|mass(_error)?|max_(speed|divergence)|phi_(min|max)|"
    rf"interface_area|[xyz]_(min|max)(_plus)?_flow|\S+_(phi|mu|pressure|u|v|w|force_[xyz])|{'|'.join(COUNT_COLUMNS)}"
)
_STANDARD = (
    *COUNT_COLUMNS,
    *("time", "dt", "step_seconds", "mass", "mass_error", "max_speed", "max_divergence", "phi_min", "phi_max"),
    *(f"energy_{part}" for part in ("discrete", "physical", "kinetic", "input", "correction", "respacing", "residual")),
    *(f"dissipation_{part}" for part in ("physical", "numerical", "diffusive")),
    *("interface_area", "plus_volume", "plus_deformation", "plus_wetted_area"),
    *(f"plus_{vector}_{axis}" for vector in ("centroid", "velocity", "min", "max") for axis in AXES),
    *(f"plus_moment_{a}{b}" for a, b in itertools.combinations_with_replacement(AXES, 2)),
)


def probe_fields(dim: int, flow: bool) -> tuple[str, ...]:
    """The fields that have one value at a point, as users know them."""
    return tuple(name for name in field_names(dim, flow) if name not in ("p", "velocity"))


def _geometry_columns(case: Any) -> Iterator[tuple[str, str]]:
    for axis, sides in zip(AXES, case.boundary.sides, strict=False):
        for name in (f"{axis}_{end}" for end, side in zip(("min", "max"), sides, strict=True) if side.is_open):
            yield from ((f"{name}_{column}", f"the open side {name}") for column in SIDE_COLUMNS)
    for solid in case.solids:
        yield from ((f"{solid.name}_force_{axis}", f"the solid {solid.name}") for axis in AXES[: case.domain.dim])


def _probe_columns(case: Any, probe: Any) -> Iterator[tuple[str, str]]:
    fields = probe_fields(case.domain.dim, case.physics.flow)
    return ((f"{probe.name}_{field}", f"the probe {probe.name}") for field in fields)


def name_fault(case: Any, name: object, own: Iterable[str]) -> str | None:
    """Why a further column of the user's `own` can't have this name. Spreadsheets tell no capitals apart."""
    if not isinstance(name, str) or not NAME.fullmatch(name):
        return f"a column's name must be {NAME_RULE}"
    taken = [
        *((column, "the run") for column in _STANDARD),
        *_geometry_columns(case),
        *(column for probe in case.output.probes for column in _probe_columns(case, probe)),
        *((column, "an integral or add_column") for column in own),
    ]
    for column, owner in taken:
        if column.lower() == name.lower():
            return f"{owner} already has a column {column}; choose another name"
    if OUR_COLUMNS.fullmatch(name.lower()) and not OUR_COLUMNS.fullmatch(name):
        return f"it is like the run's own columns, which are read whatever their capitals; write {name.lower()}"
    return None


def integral_name_faults(case: Any) -> Iterator[tuple[str, str]]:
    """Keys and messages for the names of the integrals, given the sections of a case."""
    names = [name for name, _ in case.output.integrals]
    for index, name in enumerate(names):
        if fault := name_fault(case, name, names[:index]):
            yield f"output.integrals.{name!s:.50}", fault
