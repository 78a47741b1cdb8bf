"""How two cases differ, and what each difference means for a run that is resumed."""

from dataclasses import dataclass
from typing import Any

from chns_petsc.schema.formula import Formula
from chns_petsc.schema.keys import AXES, Kind, Section
from chns_petsc.schema.sections import SECTIONS
from chns_petsc.schema.spelling import shorten


@dataclass(frozen=True)
class Difference:
    """A key whose value differs, and both values as text."""

    key: str
    kind: Kind
    old: str
    new: str

    def __str__(self) -> str:
        return f"{self.key}: {self.old} -> {self.new}"


def differences(old: Any, new: Any) -> list[Difference]:
    """Of two cases. Values are compared as worked out, so a changed parameter shows in each key that depends on it."""
    before, after = _values(old), _values(new)
    if new.stages.values[: len(old.stages.values)] != old.stages.values:  # only to append stages is harmless
        for values in before, after:
            values["stages.values", "physics"] = values.pop(("stages.values", "harmless"))
    return [
        Difference(*key, _show(before.get(key)), _show(after.get(key)))
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def _values(case: Any) -> dict[tuple[str, Kind], Any]:
    values: dict[tuple[str, Kind], Any] = {
        (f"parameters.{name}", "harmless"): value for name, value in case.parameters.items()
    }

    def add(path: str, section: Section) -> None:
        for key, declaration in section.declared.items():
            value = "from Python" if f"{path}.{key}" in case.from_python else getattr(section, key)
            values[f"{path}.{key}", declaration.on_resume or section.on_resume] = value

    for name in SECTIONS:
        if name != "boundary":
            add(name, getattr(case, name))
    if case.lacks_tension:
        del values["physics.surface_tension", "physics"], values["physics.capillarity", "physics"]
    if case.physics.tension_law:  # a law counts, and not the reference value that stands for it
        values["physics.surface_tension", "physics"] = case.physics.tension_law
        del values["physics.capillarity", "physics"]
    if laws := case.physics.viscosity_laws:
        values["physics.viscosity", "physics"] = tuple(
            law or it for law, it in zip(laws, case.physics.viscosity, strict=True)
        )
    for scalar in case.scalars:
        add(f"scalars.{scalar.name}", scalar)
    values["boundary.periodic", "grid"] = case.boundary.periodic  # it decides which unknowns there are
    for axis, (lower, upper) in zip(AXES, case.boundary.sides, strict=False):
        add(f"boundary.{axis}_min", lower)
        add(f"boundary.{axis}_max", upper)
    for index, solid in enumerate(case.solids):
        add(f"solids[{index}]", solid)
    return values


def _show(value: Any) -> str:
    if value is None:
        return "unset"
    if isinstance(value, Formula):
        return shorten(value.text)
    if isinstance(value, tuple):
        return shorten(f"[{', '.join(map(_show, value))}]", 120)
    return str(value).lower() if isinstance(value, bool) else shorten(str(value), 120)
