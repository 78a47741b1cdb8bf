"""The solids in the box, each from a formula or an image."""

from pathlib import Path

from chns_petsc.schema.formula import Formula
from chns_petsc.schema.keys import AXES, declare
from chns_petsc.schema.sections.image import ImageKeys
from chns_petsc.schema.sections.run import check_column_prefix
from chns_petsc.schema.sections.wetting import ContactAngle, angles_by_key, read_contact_angle
from chns_petsc.schema.table import Table

OF_A_FILE = tuple(ImageKeys.declared)


def _read_shape(table: Table, key: str) -> Formula | None:
    return table.formula(key, AXES[: table.reading.dim or 3], "a formula that is positive inside the solid")


class Solid(ImageKeys, on_resume="grid"):
    name: str = declare("Starts the names of its columns", Table.text)
    shape: Formula | None = declare("A formula that is positive inside it", _read_shape, group="from", unset=None)
    file: Path | None = declare(
        "A picture or an array that spans the box", Table.file, group="from", unset=None, on_resume="harmless"
    )  # it may move. A resume compares its content
    contact_angle: ContactAngle = declare(
        "In degrees, measured through the φ = +1 fluid", read_contact_angle, unset=90.0, on_resume="physics"
    )
    slip_length: float = declare("That of its contact lines", Table.nonnegative, unset=0.0, on_resume="physics")
    line_friction: float = declare("A friction on contact lines", Table.nonnegative, unset=0.0, on_resume="physics")

    @property
    def formulas(self) -> dict[str, Formula]:
        """Those of its wetting, by key."""
        return {key: it for key, it in angles_by_key(self.contact_angle).items() if isinstance(it, Formula)}


def read_solids(top: Table) -> tuple[Solid, ...]:
    if top.given.get("solids", []) == []:
        return ()
    entries = top.sequence("solids", "a list of tables, each headed [[solids]] with two brackets")
    solids: dict[str, Solid] = {}
    for index in entries:
        solid = Solid.read(entry := entries.table(index, Solid.declared))
        check_column_prefix(entry, solid.name, solids, "solid")
        if "shape" not in entry and "file" not in entry:
            entry.fault("shape", 'is missing; give one, as in shape = "0.1 - hypot(x - 0.5, y - 0.5)", or a file')
        for key in (key for key in OF_A_FILE if key in entry and "file" not in entry):
            entry.fault(key, "is for a solid from a file. To turn a shape inside out, change its sign")
        solids[solid.name] = solid
    return tuple(solids.values())
