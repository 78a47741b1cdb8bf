"""How a wall is wetted: the keys that the box's sides and the solids share."""

from typing import NamedTuple

from chns_petsc.schema.formula import Given
from chns_petsc.schema.table import Table

WETTING_KEYS = ("contact_angle", "slip_length", "line_friction")
ANGLE_RANGE = "above 0 and below 180 degrees"


class Hysteresis(NamedTuple):
    """The contact angles at which the fluid φ = +1 advances and recedes. Between them, a contact line stays."""

    advancing: Given
    receding: Given


ContactAngle = Given | Hysteresis


def angles_by_key(angle: ContactAngle) -> dict[str, Given]:
    if isinstance(angle, Hysteresis):
        return {f"contact_angle.{name}": value for name, value in angle._asdict().items()}
    return {"contact_angle": angle}


def _read_angle(table: Table, key: str) -> Given:
    angle = table.varying(key, "xyz")
    if isinstance(angle, float) and (angle <= 0 or angle >= 180):
        table.refuse(key, ANGLE_RANGE)
    return angle


def read_contact_angle(table: Table, key: str) -> ContactAngle:
    if isinstance(table.given[key], list):
        table.refuse(key, "one angle, or { advancing = ..., receding = ... }")
    if not isinstance(table.given[key], dict):
        return _read_angle(table, key)
    pair = table.table(key, Hysteresis._fields)
    advancing, receding = (_read_angle(pair, name) for name in Hysteresis._fields)
    if isinstance(advancing, float) and isinstance(receding, float) and receding > advancing:
        pair.fault("receding", describe_swap(advancing, receding))
    return Hysteresis(advancing, receding)


def describe_swap(advancing: float, receding: float) -> str:
    return (
        f"is {receding:g}, above the advancing angle of {advancing:g}; swap them. Both are measured through the "
        "fluid phi = +1, and the advancing one is that at which this fluid advances"
    )
