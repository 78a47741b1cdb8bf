"""The fluid that the box follows."""

from chns_petsc.schema.keys import AXES, Section, declare
from chns_petsc.schema.sections.box import FLUID_PHI
from chns_petsc.schema.sections.fluids import nonzero
from chns_petsc.schema.table import Table


def _needs_fluid(table: Table, key: str) -> None:
    if table.given and key not in table:
        table.refuse(key, '"plus" or "minus", the fluid whose centroid the box moves with')
    elif table.given and not table.value("physics.flow"):
        table.fault(key, "can't act, since physics.flow is false; remove [frame]")


def _driven_axes(table: Table) -> tuple[str, ...]:
    """Those along which gravity acts or a drop is thrown."""
    if "follow" not in table:
        return ()
    vectors = [table.value("physics.gravity"), *(drop.velocity or () for drop in table.value("initial.drops"))]
    axes = tuple(name for axis, name in enumerate(AXES) if nonzero([it[axis] for it in vectors if len(it) > axis]))
    if not axes:
        table.fault("axes", 'is missing, and no gravity shows which way the fluid will go; give a list like ["y"]')
    return axes


def _read_axes(table: Table, key: str) -> tuple[str, ...]:
    names = tuple(AXES[: table.reading.dim or 3])
    if isinstance(table.given[key], str):
        chosen = {table.choice(key, names)}
    else:
        entries = table.sequence(key, 'a list of axes, like ["y"]', (1, 2, 3))
        chosen = {entries.choice(index, names) for index in entries}
    return tuple(name for name in names if name in chosen)


def _can_move(table: Table, key: str) -> None:
    if "x" in table.value(key) and table.value("domain.coordinates") == "axisymmetric":
        table.fault(key, 'can\'t hold x, which is the radius; give ["y"], or compute in 3D')


class Frame(Section, on_resume="grid"):
    follow: str | None = declare(
        "The fluid whose centroid the box moves with", Table.choice, (*FLUID_PHI,), unset=None, check=_needs_fluid
    )
    axes: tuple[str, ...] = declare("The axes along which it moves", _read_axes, unset=_driven_axes, check=_can_move)

    @property
    def moving(self) -> tuple[int, ...]:
        """The numbers of those axes."""
        return tuple(map(AXES.index, self.axes))
