"""The dimensionless groups that decide a case's accuracy, estimated from its input alone."""

import math
from dataclasses import dataclass
from decimal import ROUND_DOWN, Context

import numpy as np

from chns_petsc.case.automatic import largest_magnitude
from chns_petsc.case.case import Case
from chns_petsc.case.initial_features import fluid_outside
from chns_petsc.schema import imposed
from chns_petsc.schema.formula import Formula
from chns_petsc.schema.keys import AXES

# φ = tanh(d / (√2 ε)) goes from −0.9 to 0.9 over this many ε.
INTERFACE_WIDTH = 2 * math.sqrt(2) * math.atanh(0.9)
_ADDED_MASS_LIMIT = 0.1
_SAMPLES = 17
_FLAT = 0.15  # the change of φ from one cell to the next; across an interface it is 0.7 at h = ε
_LEAST_RADIUS = 2.0  # in ε; φ peaks below 0.9 in a smaller drop
_COARSE_RADIUS, _FAIR_RADIUS = 10, 16  # in cells. With "auto", 8 leave errors of 1% to 16%, and 16 of up to 3%


@dataclass(frozen=True)
class Groups:
    """The scales of a case and its groups. Those of the flow are None without it."""

    length: float  # L: the largest drop's diameter, or the box's shortest side, which may be its diameter
    cells_across_interface: float | None  # None for one fluid, like the other groups of an interface
    cahn: float | None
    speed: float | None = None  # U
    reynolds: float | None = None
    bond: float | None = None
    peclet: float | None = None
    added_mass: float | None = None  # of the interface, over that of a layer of fluid L thick
    given_speed: float | None = None  # V. What a force or the interface will drive is only an estimate
    weber: float | None = None
    capillary: float | None = None
    ohnesorge: float | None = None

    def __str__(self) -> str:
        rows = [
            ("Length L", self.length, "the largest drop's diameter, or the shortest side"),
            ("Speed U", self.speed, "the largest of the capillary, buoyant, given and initial speeds"),
            ("Given speed V", self.given_speed, "the largest of the sides' and the initial speeds"),
            (
                "Cells across interface",
                self.cells_across_interface,
                "from phi = -0.9 to 0.9; the default is 3.3, or 4.2 about an axis",
            ),
            ("Cahn number", self.cahn, "epsilon / L"),
            (
                "Reynolds number",
                self.reynolds,
                f"density {'V' if self.given_speed else 'U'} L / viscosity, in the denser fluid",
            ),
            ("Weber number", self.weber, "density V^2 L / surface tension, in the denser fluid"),
            ("Capillary number", self.capillary, "viscosity V / surface tension, in the more viscous fluid"),
            ("Ohnesorge number", self.ohnesorge, "viscosity / sqrt(density surface tension L), in the denser fluid"),
            ("Bond number", self.bond, "density difference g L^2 / surface tension"),
            ("Peclet number", self.peclet, "U L / mobility"),
            ("Interface's added mass", self.added_mass, "over mean density L; grows as dt^2, keep it below 0.1"),
        ]
        return "\n".join(f"{name:<24}{value:<11.3g}{meaning}" for name, value, meaning in rows if value is not None)


def added_mass(case: Case, dt: float) -> float:
    """The convex splitting adds about κ (1 − ¾ φ²) δ²φ to μ, which acts as this mass on each area of interface."""
    dt_over_epsilon = dt / case.physics.epsilon
    return 0.85 * case.scheme.damping * case.physics.surface_tension * dt_over_epsilon * dt_over_epsilon


def _has_axis(case: Case) -> bool:
    return case.domain.axisymmetric and case.domain.origin[0] == 0


def _shortest_side(case: Case) -> float:
    first, *others = case.domain.size
    return min(2 * first if _has_axis(case) else first, *others)


def has_one_fluid(case: Case) -> bool:
    phi = case.initial.phi.constant if case.initial.phi and not case.from_python else None
    return case.lacks_tension or (phi in (-1, 1) and case.forcing.phi is None and fluid_outside(case) <= {phi})


def dimensionless_groups(case: Case) -> Groups:
    """The groups as data; `str` of them is a table."""
    physics = case.physics
    length = 2 * (case.initial.largest_radius or _shortest_side(case) / 2)
    across = INTERFACE_WIDTH * physics.epsilon / case.domain.resolution
    if not physics.flow:
        return Groups(length, across, physics.epsilon / length)

    # Between equally dense fluids, the less viscous one has the higher Reynolds number.
    density, viscosity = max(zip(physics.density, physics.viscosity, strict=True), key=lambda f: (f[0], -f[1]))
    buoyancy = abs(physics.density.plus - physics.density.minus) * math.hypot(*imposed.largest_gravity(case))
    given = max(
        largest_magnitude(case.initial.velocity, case.domain), case.initial.largest_drop_speed, imposed.side_speed(case)
    )
    speed = max(
        math.sqrt(physics.surface_tension / (density * length)),
        math.sqrt(max(buoyancy, imposed.pressure_gradient(case)) * length / density),
        given,
    )
    tension = None if has_one_fluid(case) else physics.surface_tension
    return Groups(
        length=length,
        cells_across_interface=across if tension else None,
        cahn=physics.epsilon / length if tension else None,
        speed=speed,
        reynolds=density * (given or speed) * length / viscosity,
        bond=buoyancy * length**2 / tension if tension else None,
        peclet=speed * length / physics.mobility if tension else None,
        added_mass=added_mass(case, case.time.dt) / (sum(physics.density) / 2 * length) if tension else None,
        given_speed=given or None,
        weber=density * given**2 * length / tension if tension and given else None,
        capillary=max(physics.viscosity) * given / tension if tension and given else None,
        ohnesorge=viscosity / math.sqrt(density * tension * length) if tension else None,
    )


def _widest_cell(case: Case) -> float:
    """The largest h at which the grid does not pin the interface."""
    return case.physics.epsilon * (1.25 if case.scheme.high_resolution else 1.0) * (1 + 1e-12)


def lies_along_wide_cells(case: Case) -> bool:
    """Whether cells are wider than ε, but only along an interface that starts nearly flat. The run checks it too."""
    domain, phi = case.domain, case.initial.phi
    wide = [axis.finest > _widest_cell(case) for axis in domain.axes]
    if phi is None or "initial.phi" in case.from_python or case.initial.noise or wide.count(False) != 1:
        return False
    indices = [
        np.linspace(0, cells - 1 - is_wide, min(cells - 1, _SAMPLES) if is_wide else min(cells, 4096))
        for cells, is_wide in zip(domain.cells, wide, strict=True)
    ]
    values, *beside = (
        phi(*np.ix_(*(domain.position(axis, line + (axis == shifted)) for axis, line in enumerate(indices))))
        for shifted in (None, *np.flatnonzero(wide))
    )
    with np.errstate(all="ignore"):
        return all([values.min() < -0.9, values.max() > 0.9, *(abs(it - values).max() < _FLAT for it in beside)])


def follows_the_grid(case: Case) -> bool:
    """Whether ε stands for a sharp interface, and is no property of the fluids."""
    return "physics.epsilon" in case.automatic and case.physics.flow


def coarse_drop_warnings(case: Case, drop: str, radius: float) -> list[str]:
    if (cells := max(radius / case.domain.resolution, 0.1)) >= 0.99 * _COARSE_RADIUS:
        return []
    finer = " x ".join(str(round(count * _FAIR_RADIUS / round(cells, 1))) for count in case.domain.cells)
    finer = f"cell_size of {radius / _FAIR_RADIUS:.3g}" if case.domain.cell_size else f"cells of {finer}"
    return [
        f"{drop} has only {cells:.2g} cells in its radius, so its speed and shape may be off by 5% or more; "
        f"for {_FAIR_RADIUS} cells, use domain.{finer}"
    ]


def resolution_warnings(case: Case) -> list[str]:
    """Warnings of too coarse a grid or step, with the values that would do."""
    domain, epsilon = case.domain, case.physics.epsilon
    if has_one_fluid(case):
        return []
    warnings = []
    if domain.resolution > (widest := _widest_cell(case)) and not lies_along_wide_cells(case):
        width, times = domain.resolution, "1.25 times " * case.scheme.high_resolution
        needed = " x ".join(str(max(axis.cells, math.ceil(axis.length / widest))) for axis in domain.axes)
        finer = f"a cell_size of at most {widest:.4g}" if domain.cell_size else f"at least {needed} cells"
        warnings.append(
            f"the cell size {width:.4g} is above {times}physics.epsilon = {epsilon:.4g}, so the grid under-resolves "
            f"the interface and may pin it; use {finer}, a larger epsilon, "
            'or physics.epsilon = "auto"'
        )
    radii = [(drop.radius, f"initial.drops[{index}]") for index, drop in enumerate(case.initial.drops)]
    if packing := case.initial.random_drops:
        radii = [(packing.radius[0], "the smallest of initial.random_drops")]
    if radii and follows_the_grid(case):
        warnings += coarse_drop_warnings(case, min(radii)[1], min(radii)[0])
    added = dimensionless_groups(case).added_mass or 0.0
    if added > _ADDED_MASS_LIMIT and not case.time.adaptive:
        dt = Context(2, ROUND_DOWN).create_decimal(case.time.dt * math.sqrt(_ADDED_MASS_LIMIT / added))
        warnings.append(
            f"time.dt = {case.time.dt:.4g} gives the interface an added mass of {added:.3g} times the fluid's, "
            f"which slows its motion; use a dt below {float(dt):g}, time.adaptive = true, "
            'or time.dt = "auto"'
        )
    return warnings


def drop_warnings(case: Case) -> list[str]:
    """The first drop of each kind that leaves no interface to speak of, as a slip in the units would."""
    domain, epsilon = case.domain, case.physics.epsilon
    half, periodic = np.array(domain.size) / 2, case.boundary.periodic
    found: dict[str, int] = {}
    for index, drop in enumerate(case.initial.drops):
        off_centre = np.where(periodic, 0.0, abs(np.subtract(drop.center, domain.origin) - half))
        if drop.radius < math.hypot(*np.maximum(off_centre - half, 0.0)):
            found.setdefault("lies outside the box", index)
        elif drop.radius > math.hypot(*(off_centre + half)):
            found.setdefault("covers the whole box", index)
        elif drop.radius < _LEAST_RADIUS * epsilon:
            found.setdefault(f"has a radius below {_LEAST_RADIUS:g} epsilon, and will dissolve", index)
    faults = [f"initial.drops[{index}] {fault}" for fault, index in found.items()]
    if (packing := case.initial.random_drops) and packing.radius[0] < _LEAST_RADIUS * epsilon:
        faults.append(f"initial.random_drops has radii below {_LEAST_RADIUS:g} epsilon, and those drops will dissolve")
    return [f"{fault}; are all lengths in the same unit?" for fault in faults] + _blocked_drops(case)[:1]


def _blocked_drops(case: Case) -> list[str]:
    domain, found = case.domain, []
    for key, axis, end, side in imposed.named_sides(case):
        place = domain.origin[axis] + end * domain.size[axis]
        found += [
            f"initial.drops[{index}] touches {key}, which keeps it from starting at its velocity; move it away"
            for index, drop in enumerate(case.initial.drops)
            if side.type in ("no-slip", "free-slip") and drop.velocity and drop.velocity[axis]
            if abs(drop.center[axis] - place) < drop.radius + case.physics.epsilon
        ]
    return found


def geometry_warnings(case: Case) -> list[str]:
    """A drop that misses the axis, and pressures that can't hold the fluid against gravity."""
    rings = [index for index, drop in enumerate(case.initial.drops) if _has_axis(case) and drop.center[0] > 0]
    found = [
        f"initial.drops[{index}] is off the axis, so it is a ring; for a round drop, put its center at x = 0"
        for index in rings[:1]
    ]
    heavy = [axis for axis in np.flatnonzero(imposed.largest_gravity(case)) if not case.boundary.periodic[axis]]
    for key, normal, _, side in imposed.named_sides(case):
        program = side.pressure.program if isinstance(side.pressure, Formula) else ()
        along = [AXES[axis] for axis in heavy if axis != normal and AXES[axis] not in program]
        if side.pressure is not None and along:
            found.append(
                f"{key}.pressure is the same at every {along[0]}, but gravity acts along that side, so it drives a "
                f"flow; leave it out for the hydrostatic pressure, or add that to it as a formula of {along[0]}"
            )
    return found
