"""The table of fields. The rows of a state, the solver's splits, checkpoints and output all follow from it."""

from typing import NamedTuple


class Field(NamedTuple):
    name: str
    description: str
    block: str  # "flow" or "phase": its split in the solver, and whether it needs flow
    axis: int | None = None  # it lies on the faces normal to this axis, or else in cells
    unknown: bool = True  # or else it is worked out for output


FIELDS = {
    field.name: field
    for field in (
        Field("phi", "phase field", "phase"),
        Field("mu", "chemical potential", "phase"),
        Field("p", "the scheme's p, with zero mean; not the pressure that a gauge reads", "flow"),
        Field("pressure", "gauge pressure", "flow", unknown=False),
        Field("velocity", "velocity at cell centres", "flow", unknown=False),
        Field("u", "x velocity on the faces normal to x", "flow", 0),
        Field("v", "y velocity on the faces normal to y", "flow", 1),
        Field("w", "z velocity on the faces normal to z", "flow", 2),
    )
}


class Rows(NamedTuple):
    """Which row of a state holds what. Row i holds the velocity along axis i. What is absent has −1."""

    velocities: int
    p: int
    phi: int
    mu: int
    weighted: int  # the first row of w = s u, which is u itself for equal densities


def field_names(dim: int, flow: bool) -> tuple[str, ...]:
    """The fields that a case has."""
    return tuple(f.name for f in FIELDS.values() if (flow or f.block != "flow") and (f.axis or 0) < dim)


def face_axis(name: str) -> int | None:
    """The axis that this field's faces are normal to, or None for a field in cells."""
    return FIELDS[name].axis if name in FIELDS else None


def face_velocity(dim: int) -> tuple[str, ...]:
    return tuple(name for name in field_names(dim, True) if FIELDS[name].axis is not None)


class Unknowns:
    """The fields of a state, in the order of its rows: block by block, with faces before cells."""

    def __init__(self, dim: int, flow: bool, weighted: bool = False) -> None:
        fields = (FIELDS[name] for name in field_names(dim, flow) if FIELDS[name].unknown)
        self.fields = sorted(fields, key=lambda field: (field.block, field.axis is None))
        self.row = {field.name: row for row, field in enumerate(self.fields)}
        self.all, self.velocity = range(len(self.fields)), range(dim * flow)
        self.blocks = {field.block: self._span(field.block) for field in self.fields}
        # A stored level also has w = s u, since s changes from step to step.
        self.stored = self.row | {
            f"weighted_{self.fields[i].name}": len(self.all) + i for i in self.velocity if weighted
        }
        self.rows = Rows(dim * flow, self.row.get("p", -1), self.row["phi"], self.row["mu"], len(self.all) * weighted)

    def only(self, name: str) -> range:
        return range(self.row[name], self.row[name] + 1)

    def _span(self, block: str) -> range:
        rows = [row for row in self.all if self.fields[row].block == block]
        return range(rows[0], rows[-1] + 1)
