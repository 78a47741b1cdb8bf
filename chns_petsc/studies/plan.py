"""What a study is: its members, each with a checked case, and what is asked about them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from chns_petsc.case import Case

T = TypeVar("T")


@dataclass(frozen=True)
class Convergence:
    refine: str  # "h", "dt" or "both"
    levels: int
    ratio: int
    fields: tuple[str, ...] | None  # None: φ and the velocity, where they are stored


@dataclass(frozen=True)
class Scaling:
    modes: tuple[str, ...]  # of "strong" and "weak"
    ranks: tuple[int, ...]  # rising


@dataclass(frozen=True)
class Member:
    """One run. `settings` are what a sweep varies, and `stage` its place in a convergence or scaling series."""

    number: int
    name: str  # of its folder
    label: str  # for people
    settings: Mapping[str, Any]
    stage: Mapping[str, Any]  # {"level": ...}, {"mode": ..., "ranks": ...}, or nothing
    series: str  # the label of all members that differ only in their level or their ranks
    case: Case

    @property
    def ranks(self) -> int | None:
        """Set only in a scaling study, whose members need exactly these."""
        return self.stage.get("ranks")

    def __str__(self) -> str:
        return f"member {self.number} ({self.label})"


@dataclass(frozen=True)
class Study:
    name: str  # safe as part of a path
    members: tuple[Member, ...]
    ranks_per_member: int
    launcher: str | None
    diagnostics: tuple[str, ...]  # such as "energy_physical", at the end, or "max(max_speed)"
    convergence: Convergence | None
    scaling: Scaling | None
    tables: dict[str, Any] = field(repr=False)  # a study file that needs no other

    @property
    def keys(self) -> list[str]:
        """The case keys and PETSc options that some member sets."""
        return list(dict.fromkeys(key for member in self.members for key in member.settings))


def grouped(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
