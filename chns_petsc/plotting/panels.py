"""What the figures of the diagnostics show, apart from how they are drawn."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from chns_petsc.case import Case
from chns_petsc.plotting import units
from chns_petsc.schema.imposed import largest_gravity
from chns_petsc.storage.tables import Columns

MOST_OWN_PANELS = 8  # of a user's solids or integrals


@dataclass(frozen=True)
class TimeSeries:
    """Curves over time, by label. When runs are overlaid, each shows only the first, under the name `alone`."""

    quantity: str
    curves: dict[str, np.ndarray]
    alone: str | None = None
    logarithmic: bool = False
    from_zero: bool = False
    whole: bool = False  # the values are counts
    least_span: float = 0.0  # of the vertical axis, so that round-off on a constant is not blown up to fill it
    dimension: units.Dimension = ()


def _unless_zero(curves: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {label: values for label, values in curves.items() if np.any(values)}


def _of_steps(table: Columns, values: np.ndarray) -> dict[str, np.ndarray]:
    """One curve, without the first row, which is no step."""
    return {"": np.where(table["step"] > 0, values, np.nan)}


def _measures(case: Case) -> tuple[str, str]:
    """What the size of a region is called, and that of its surface."""
    return ("volume", "area") if _space(case) == 3 else ("area", "length")


def _space(case: Case) -> int:
    """The power of length in a volume. In a plane, all is for a unit of depth."""
    return 3 if case.domain.axisymmetric else case.domain.dim


def _energy(table: Columns, case: Case) -> list[TimeSeries]:
    energy = table["energy_discrete"]
    # Each term is summed with the sign that it has in E − E⁰, so that the coloured curves add up to the last one.
    terms = {
        "physical dissipation": -table["dissipation_physical"],
        "numerical dissipation": -table["dissipation_numerical"],
        "input, with the sides" if case.boundary.is_open else "input": table["energy_input"],
        "re-spacing": table["energy_respacing"],
    }
    budget = {label: np.cumsum(values) for label, values in _unless_zero(terms).items()}
    scale = np.maximum.accumulate(np.maximum(abs(energy), np.cumsum(abs(table["energy_input"]))))
    residual = np.divide(abs(table["energy_residual"]), scale, out=np.zeros_like(scale), where=scale > 0)
    # Without flow a case has no mass, and so no unit of energy.
    of_energy = partial(TimeSeries, dimension=(_space(case) - 1, -2, 1) if case.physics.flow else ())
    panels = [
        of_energy("energy", {"discrete, $E$": energy, "physical": table["energy_physical"]}, "discrete energy"),
        of_energy("summed energy budget", {"$E - E^0$": energy - energy[0], **budget}, "$E - E^0$"),
        TimeSeries("relative residual of the energy law", _of_steps(table, residual), logarithmic=True),
    ]
    if case.physics.flow:
        name = "kinetic energy" + ", as seen from the box" * bool(case.frame.axes)
        panels.insert(2, of_energy(name, {"": table["energy_kinetic"]}, from_zero=True))
    return panels


def _invariants(table: Columns, case: Case) -> list[TimeSeries]:
    name = "|mass error|" + ", net of the sides" * case.boundary.is_open
    mass = TimeSeries(name, {"": abs(table["mass_error"])}, logarithmic=True, dimension=(_space(case),))
    largest = np.maximum(table["phi_max"], -table["phi_min"])
    bounds = TimeSeries(r"$\max\,|\phi|$", {"": largest})
    if not case.physics.flow:
        return [mass, bounds]
    divergence = TimeSeries(
        r"$\max\,|\nabla\cdot\mathbf{u}|$", {"": table["max_divergence"]}, logarithmic=True, dimension=units.RATE
    )
    speed = TimeSeries(r"$\max\,|\mathbf{u}|$", {"": table["max_speed"]}, from_zero=True, dimension=units.SPEED)
    return [mass, divergence, bounds, speed]


def _solver(table: Columns, case: Case) -> list[TimeSeries]:
    def of_steps(column: str) -> dict[str, np.ndarray]:
        return _of_steps(table, table[column])

    return [
        TimeSeries("Newton iterations a step", of_steps("newton_iterations"), from_zero=True, whole=True),
        TimeSeries("Krylov iterations a step", of_steps("krylov_iterations"), from_zero=True, whole=True),
        TimeSeries(
            r"time step $\Delta t$",
            of_steps("dt"),
            logarithmic=case.time.adaptive,
            from_zero=True,
            dimension=units.TIME,
        ),
        TimeSeries("wall time a step (s)", of_steps("step_seconds"), logarithmic=True),
    ]


def _region(table: Columns, case: Case) -> list[TimeSeries]:
    def by_axis(prefix: str) -> dict[str, np.ndarray]:
        """The axis of gravity comes first, since it is the one to compare between runs."""
        if case.domain.axisymmetric:
            return {"axial": table[f"{prefix}_y"], "radial": table[f"{prefix}_x"]}
        order = np.argsort(-largest_gravity(case), kind="stable")
        return {f"${'xyz'[axis]}$": table[f"{prefix}_{'xyz'[axis]}"] for axis in order}

    if not np.any(table["interface_area"]):
        return []
    volume, area = _measures(case)
    panels = [
        TimeSeries(rf"{volume} of $\phi > 0$", {"": table["plus_volume"]}, dimension=(_space(case),)),
        TimeSeries(f"{area} of the interface", {"": table["interface_area"]}, dimension=(_space(case) - 1,)),
    ]
    vectors: list[tuple[str, str, float, units.Dimension]] = [
        ("centroid", "plus_centroid", max(case.domain.size), units.LENGTH)
    ]
    if case.physics.flow:
        vectors.append(("mean velocity", "plus_velocity", table["max_speed"].max(), units.SPEED))
    for quantity, prefix, scale, dimension in vectors:
        curves = by_axis(prefix)
        name = rf"{quantity} of $\phi > 0$"
        panels.append(
            TimeSeries(name, curves, f"{name}, {next(iter(curves))}", least_span=0.01 * scale, dimension=dimension)
        )
    return panels


def _frame(table: Columns, case: Case) -> list[TimeSeries]:
    def by_axis(quantity: str, prefix: str, dimension: units.Dimension) -> TimeSeries:
        curves = {f"${axis}$": table[f"{prefix}_{axis}"] for axis in case.frame.axes}
        alone = f"{quantity}, {next(iter(curves))}"
        return TimeSeries(quantity if len(curves) > 1 else alone, curves, alone, dimension=dimension)

    if not case.frame.axes:
        return []
    table = table | {
        f"place_{axis}": table[f"plus_centroid_{axis}"] - table[f"frame_{axis}"] for axis in case.frame.axes
    }
    return [
        by_axis("offset of the box", "frame", units.LENGTH),
        by_axis("velocity of the box", "frame_velocity", units.SPEED),
        *[by_axis(r"centroid of $\phi > 0$ in the box", "place", units.LENGTH)] * (case.frame.follow == "plus"),
    ]


def _sides(table: Columns, case: Case) -> list[TimeSeries]:
    """The columns decide which sides are open, since a resume may have changed that."""
    sides = [side for axis in "xyz" for side in (f"{axis}_min", f"{axis}_max") if f"{side}_plus_flow" in table]
    if not sides:
        return []

    def by_side(quantity: str, column: str, dimension: units.Dimension, least_span: float = 0.0) -> TimeSeries:
        curves = {side: table[f"{side}_{column}"] for side in reversed(sides)}
        alone = f"{quantity}, {sides[-1]}"
        return TimeSeries(
            quantity if len(sides) > 1 else alone, curves, alone, least_span=least_span, dimension=dimension
        )

    span = 0.01 * np.nanmax(np.abs([table[f"{side}_flow"] for side in sides]))
    entering = -np.nansum([table[f"{side}_plus_flow"] for side in sides], axis=0)
    entered = np.cumsum(np.diff(table["time"]) * (entering[1:] + entering[:-1]) / 2)
    gained = {"in the box": (table["mass"] - table["mass"][0]) / 2, "through the sides": np.r_[0.0, entered]}
    return [
        by_side("outward flow", "flow", (_space(case), -1), span),
        by_side(r"outward flow of $\phi = +1$", "plus_flow", (_space(case), -1), span),
        by_side("mean gauge pressure", "pressure", units.PRESSURE),
        TimeSeries(
            rf"{_measures(case)[0]} of $\phi = +1$ gained",
            gained,
            least_span=span * np.ptp(table["time"]),
            dimension=(_space(case),),
        ),
    ]


def _shape(table: Columns, case: Case) -> list[TimeSeries]:
    """An older run lacks these columns."""
    if "plus_deformation" not in table or not np.any(table["interface_area"]):
        return []
    widths = {f"${axis}$": table[f"plus_max_{axis}"] - table[f"plus_min_{axis}"] for axis in "xyz"[: case.domain.dim]}
    if case.domain.axisymmetric:
        widths = {"diameter": 2 * table["plus_max_x"], "length": widths["$y$"]}
    panels = [
        TimeSeries(r"deformation of $\phi > 0$", {"": table["plus_deformation"]}, least_span=0.01),
        TimeSeries(
            r"extent of $\phi > 0$",
            widths,
            rf"extent of $\phi > 0$, {next(iter(widths))}",
            from_zero=True,
            dimension=units.LENGTH,
        ),
    ]
    if np.any(table["plus_wetted_area"] > 0):
        wetted = {"": table["plus_wetted_area"]}
        panels.append(TimeSeries(f"wetted {_measures(case)[1]}", wetted, from_zero=True, dimension=(_space(case) - 1,)))
    return panels


def _solids(table: Columns, case: Case) -> list[TimeSeries]:
    axes = {"y": "axial"} if case.domain.axisymmetric else {axis: f"${axis}$" for axis in "xyz"}
    forces = {
        solid.name: {axes[axis]: table[name] for axis in axes if (name := f"{solid.name}_force_{axis}") in table}
        for solid in case.solids[:MOST_OWN_PANELS]
    }
    return [
        TimeSeries(
            f"force on {name}", curves, f"force on {name}, {next(iter(curves))}", dimension=(_space(case) - 2, -2, 1)
        )
        for name, curves in forces.items()
        if curves
    ]


def _integrals(table: Columns, case: Case) -> list[TimeSeries]:
    return [TimeSeries(name, {"": table[name]}) for name in dict(case.output.integrals) if name in table][
        :MOST_OWN_PANELS
    ]


def _scalars(table: Columns, case: Case) -> list[TimeSeries]:
    panels = []
    for name in [it.name for it in case.scalars if f"{it.name}_total" in table][: MOST_OWN_PANELS // 2]:
        totals = {"all": table[f"{name}_total"]}
        if np.any(table["interface_area"]) and f"{name}_plus_total" in table:
            totals[r"in $\phi > 0$"] = table[f"{name}_plus_total"]
        extremes = {"largest": table[f"{name}_max"], "least": table[f"{name}_min"]}
        panels += [TimeSeries(f"total of {name}", totals), TimeSeries(name, extremes, f"largest {name}")]
    return panels


HISTORY_FIGURES = {
    **{"energy": _energy, "invariants": _invariants, "solver": _solver, "region": _region, "shape": _shape},
    **{"frame": _frame, "sides": _sides, "solids": _solids, "scalars": _scalars, "integrals": _integrals},
}
