"""How two cases differ, and what each difference means for a run that is resumed."""

from dataclasses import dataclass
from typing import Any, Literal

from chns_petsc.problem.case import Case
from chns_petsc.problem.formula import Formula
from chns_petsc.problem.keys import AXES, SECTIONS, SIDE_KEYS
from chns_petsc.problem.spelling import shorten

Kind = Literal["grid", "physics", "harmless"]


@dataclass(frozen=True)
class Difference:
    """A key whose value differs, and both values as text.

    A change of `grid` leaves a checkpoint unusable, one of `physics` poses another problem, and a `harmless` one
    only says how far and how to compute, or what to store.
    """

    key: str
    kind: Kind
    old: str
    new: str

    def __str__(self) -> str:
        return f"{self.key}: {self.old} -> {self.new}"


def differences(old: Case, new: Case) -> list[Difference]:
    """Values are compared as worked out, so a changed parameter also shows in each key that depends on it."""
    before, after = _values(old), _values(new)
    return [
        Difference(key, _kind(key), _show(before.get(key)), _show(after.get(key)))
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def _kind(key: str) -> Kind:
    section = key.partition(".")[0]
    # Periodicity and flow decide which unknowns there are.
    if section == "domain" or key in ("boundary.periodic", "physics.flow"):
        return "grid"
    # Other initial data would not act on a resumed run, whose case would then misreport where it came from.
    return "harmless" if section in ("parameters", "time", "output", "solver") else "physics"


def _values(case: Case) -> dict[str, Any]:
    values: dict[str, Any] = {f"parameters.{name}": value for name, value in case.parameters.items()}
    for section, keys in SECTIONS.items():
        if section != "boundary":
            values |= {f"{section}.{key}": getattr(getattr(case, section), key) for key in keys}
    values["boundary.periodic"] = case.boundary.periodic
    for axis, sides in zip(AXES, case.boundary.sides, strict=False):
        for end, side in zip(("min", "max"), sides, strict=True):
            values |= {f"boundary.{axis}_{end}.{key}": getattr(side, key) for key in SIDE_KEYS}
    return values | dict.fromkeys(case.from_python, "from Python")


def _show(value: Any) -> str:
    if value is None:
        return "unset"
    if isinstance(value, Formula):
        return shorten(value.text)
    if isinstance(value, tuple):
        return shorten(f"[{', '.join(map(_show, value))}]", 120)
    return str(value).lower() if isinstance(value, bool) else shorten(str(value), 120)
