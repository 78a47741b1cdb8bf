"""The sections of a case, checked and with every number worked out. Tuples are in x, y, z order."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from chns_petsc.problem.formula import Formula
from chns_petsc.problem.options import split_options

# A flat interface has the surface tension σ = (2√2 / 3) λ ε.
TENSION_FACTOR = 2 * math.sqrt(2) / 3


@dataclass(frozen=True)
class Domain:
    size: tuple[float, ...]
    cells: tuple[int, ...]
    origin: tuple[float, ...]

    @property
    def dim(self) -> int:
        return len(self.size)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / count for length, count in zip(self.size, self.cells, strict=True))

    @property
    def volume(self) -> float:
        return math.prod(self.size)


@dataclass(frozen=True)
class Side:
    type: str  # "no-slip", "free-slip" or "periodic"
    velocity: tuple[float, ...]
    contact_angle: float  # in degrees, through φ = +1


@dataclass(frozen=True)
class Boundary:
    sides: tuple[tuple[Side, Side], ...]  # by axis: (min, max)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(lower.type == "periodic" for lower, _ in self.sides)


class Pair(NamedTuple):
    """A property of the fluid where φ = +1, and where φ = −1."""

    plus: float
    minus: float


@dataclass(frozen=True)
class Physics:
    epsilon: float
    mobility: float
    mobility_model: str  # "constant" or "degenerate"
    capillarity: float  # λ
    surface_tension: float
    density: Pair
    viscosity: Pair
    gravity: tuple[float, ...]
    flow: bool


@dataclass(frozen=True)
class Drop:
    center: tuple[float, ...]
    radius: float


@dataclass(frozen=True)
class Initial:
    """φ comes from one of `phi`, `drops` and `file`, unless Python supplies it."""

    phi: Formula | None
    drops: tuple[Drop, ...]
    file: Path | None
    velocity: tuple[Formula, ...] | None
    noise: float
    seed: int
    mean: float | None


@dataclass(frozen=True)
class Forcing:
    """A term that is zero everywhere is None."""

    velocity: tuple[Formula, ...] | None
    phi: Formula | None


@dataclass(frozen=True)
class Time:
    dt: float
    end: float
    adaptive: bool
    tolerance: float
    dt_min: float
    dt_max: float  # infinite if unset
    steady_tolerance: float | None


@dataclass(frozen=True)
class Probe:
    name: str
    position: tuple[float, ...]


@dataclass(frozen=True)
class Output:
    fields_every: float | None
    fields_at: tuple[float, ...]  # rising
    fields_per_decade: int | None
    checkpoint_every: float | None
    checkpoint_wall_time: float  # in seconds
    fields: tuple[str, ...]
    precision: str  # "double" or "single"
    compression: str  # "none" or "gzip"
    probes: tuple[Probe, ...]


@dataclass(frozen=True)
class Solver:
    preset: str
    options: str

    @property
    def petsc_options(self) -> dict[str, str | None]:
        """The options by name, without the dash."""
        return split_options(self.options)
