"""The names of the columns of diagnostics.csv, as far as a user's own must keep clear of them."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from chns_petsc.schema.fields import field_names
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.spelling import quote, suggestion

# Such a name needs no quoting in a CSV header, and no spreadsheet takes it for a formula.
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
NAME_RULE = "up to 40 ASCII letters, digits and underscores that start with a letter"
SIDE_COLUMNS = ("flow", "plus_flow", "pressure")
COUNT_COLUMNS = ("step", "newton_iterations", "krylov_iterations", "rejected_steps", "drop_count")
STAGE_COLUMNS = ("stage", "settled")
# They tell of the computation, and not of the fluids.
_BOOKKEEPING = ("step", "time", "dt", "step_seconds", "newton_iterations", "krylov_iterations", "rejected_steps")
# By these, a reader knows the columns that must hold numbers.
OUR_COLUMNS = re.compile(
    r"time|dt|step_seconds|(energy|dissipation|plus)_\w+|mass(_error)?|max_(speed|divergence)|phi_(min|max)|"
    rf"interface_area|frame_(velocity_)?[xyz]|"
    rf"[xyz]_(min|max)(_plus)?_flow|\S+_(phi|mu|pressure|u|v|w|force_[xyz])|{'|'.join(COUNT_COLUMNS)}"
)
_STANDARD = (
    *COUNT_COLUMNS,
    *("time", "dt", "step_seconds", "mass", "mass_error", "max_speed", "max_divergence", "phi_min", "phi_max"),
    *(
        f"energy_{part}"
        for part in ("discrete", "physical", "kinetic", "input", "correction", "marangoni", "respacing", "residual")
    ),
    *(f"dissipation_{part}" for part in ("physical", "numerical", "diffusive", "contact_line")),
    *("interface_area", "plus_volume", "plus_saturation", "plus_deformation", "plus_wetted_area"),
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
    yield from ((f"frame_{part}{axis}", "the moving box") for axis in case.frame.axes for part in ("", "velocity_"))
    for solid in case.solids:
        yield from ((f"{solid.name}_force_{axis}", f"the solid {solid.name}") for axis in AXES[: case.domain.dim])


def _probe_columns(case: Any, probe: Any) -> Iterator[tuple[str, str]]:
    fields = probe_fields(case.domain.dim, case.physics.flow) + tuple(scalar.name for scalar in case.scalars)
    return ((f"{probe.name}_{field}", f"the probe {probe.name}") for field in fields)


def flux_places(case: Any, scalar: Any) -> list[str]:
    """The sides and solids through which a scalar can pass."""
    sides = (
        f"{axis}_{end}"
        for axis, ends in zip(AXES, case.boundary.sides, strict=False)
        for end, side in zip(("min", "max"), ends, strict=True)
        if side.is_open
    )
    return sorted({*sides, *(condition.place for condition in scalar.boundary)})


def scalar_columns(case: Any, scalar: Any) -> list[str]:
    parts = ["total", *["plus_total", "plus_mean"] * (not scalar.on_interface), "min", "max", "input", "error"]
    return [f"{scalar.name}_{part}" for part in (*parts, *(f"{place}_flux" for place in flux_places(case, scalar)))]


def _columns_of_scalars(case: Any) -> Iterator[tuple[str, str]]:
    return ((column, f"the scalar {it.name}") for it in case.scalars for column in scalar_columns(case, it))


def scalar_name_faults(case: Any) -> Iterator[tuple[str, str]]:
    """Keys and messages for the scalars that are named as a column, or whose own columns are taken."""
    taken = _taken(case, dict(case.output.integrals))
    for index, scalar in enumerate(case.scalars):
        own = [*scalar_columns(case, scalar), *(f"{probe.name}_{scalar.name}" for probe in case.output.probes)]
        for name in (scalar.name, *own):
            owners = [owner for column, owner in taken if column.lower() == name.lower()]
            if len(owners) > (name in own):
                owner = next((it for it in owners if it != f"the scalar {scalar.name}"), owners[0])
                yield f"scalars[{index}].name", f"{owner} already has a column {name}; choose another name"


def name_fault(case: Any, name: object, own: Iterable[str]) -> str | None:
    """Why a further column of the user's `own` can't have this name. Spreadsheets tell no capitals apart."""
    if not isinstance(name, str) or not NAME.fullmatch(name):
        return f"a column's name must be {NAME_RULE}"
    if case.stages.parameter and name.lower() in (*STAGE_COLUMNS, case.stages.parameter.lower()):
        return f"stages.csv already has a column {name}; choose another name"
    return _collision(case, name, own)


def _taken(case: Any, own: Iterable[str]) -> list[tuple[str, str]]:
    return [
        *((column, "the run") for column in _STANDARD),
        *_geometry_columns(case),
        *(column for probe in case.output.probes for column in _probe_columns(case, probe)),
        *_columns_of_scalars(case),
        *((column, "an integral or add_column") for column in own),
    ]


def _collision(case: Any, name: str, own: Iterable[str]) -> str | None:
    for column, owner in _taken(case, own):
        if column.lower() == name.lower():
            return f"{owner} already has a column {column}; choose another name"
    if OUR_COLUMNS.fullmatch(name.lower()) and not OUR_COLUMNS.fullmatch(name):
        return f"it is like the run's own columns, which are read whatever their capitals; write {name.lower()}"
    return None


def integral_name_faults(case: Any) -> Iterator[tuple[str, str]]:
    """Keys and messages for the names of the integrals, given the sections of a case."""
    names = [name for name, _ in case.output.integrals]
    for index, name in enumerate(names):
        # Stored cases have integrals of this name, which then take the place of the run's column.
        if name != "plus_saturation" and (fault := name_fault(case, name, names[:index])):
            yield f"output.integrals.{name!s:.50}", fault


def measured_columns(case: Any) -> list[str]:
    """The columns that a run of this case has, but for its bookkeeping."""
    dim, flow = case.domain.dim, case.physics.flow
    lacking = [r".*_[xyz]?z"] * (dim == 2) + [r"plus_velocity_.|.*_force_."] * (not flow)
    lacking += ["energy_marangoni"] * (case.physics.tension_law is None)
    lacking += ["drop_count"] * (case.output.drops_every is None)
    ours = [*_STANDARD, *(column for column, _ in _geometry_columns(case))]
    return [
        *(name for name in ours if not re.fullmatch("|".join([*_BOOKKEEPING, *lacking]), name)),
        *(column for probe in case.output.probes for column, _ in _probe_columns(case, probe)),
        *(column for column, _ in _columns_of_scalars(case)),
        *(name for name, _ in case.output.integrals),
    ]


def stage_column_faults(case: Any) -> Iterator[tuple[str, str]]:
    """Keys and messages for the columns that [stages] watches and adds."""
    parameter, column = case.stages.parameter, case.stages.until_steady
    if parameter and parameter.lower() in STAGE_COLUMNS:
        yield "stages.parameter", f"stages.csv already has a column {parameter.lower()}; choose another name"
    elif parameter and (fault := _collision(case, parameter, ())):
        yield "stages.parameter", f"it names a column of stages.csv, and {fault}"
    if column in _BOOKKEEPING:
        yield "stages.until_steady", f"{column} tells nothing of the fluids; name a column such as plus_saturation"
    elif column is not None and column not in (known := measured_columns(case)):
        yield "stages.until_steady", f"this case has no column {quote(column)}; {suggestion(column, known, 2000)}"
