"""The values that one parameter holds in turn, and what ends each stage."""

import math

from chns_petsc.schema.keys import Section, declare
from chns_petsc.schema.spelling import quote, suggestion
from chns_petsc.schema.table import Table

MOST_STAGES = 1000


def _needs_parameter(table: Table, key: str) -> None:
    names = [name for name in table.reading.constants if name != "epsilon"]
    if table.given and key not in table:
        table.refuse(key, "the name of one of [parameters], in quotes")
    elif table.given and (name := table.value(key)) not in names:
        table.fault(key, f"[parameters] has no {quote(name)}; {suggestion(name, names)}")


def _read_values(table: Table, key: str) -> tuple[float, ...]:
    values = table.sequence(key, f"a list of 1 to {MOST_STAGES} numbers, one for each stage", range(1, MOST_STAGES + 1))
    return tuple(values.real(index) for index in values)


def _needs_values(table: Table, key: str) -> None:
    if table.given and key not in table:
        _read_values(table, key)


def _needs_column(table: Table, key: str) -> None:
    if key in table and "until_steady" not in table:
        table.fault(key, "is for the column that stages.until_steady names; give one, or remove this")


def _needs_an_end(table: Table, key: str) -> None:
    if table.given and key not in table and "until_steady" not in table:
        table.fault(
            "until_steady", "is missing; name the column that must settle, or give each stage's time in longest"
        )


class Stages(Section, on_resume="harmless"):
    parameter: str | None = declare(
        "The parameter that holds each value in turn",
        Table.text,
        unset=None,
        check=_needs_parameter,
        on_resume="physics",
    )
    values: tuple[float, ...] = declare("Its value in each stage", _read_values, unset=(), check=_needs_values)
    until_steady: str | None = declare("The column that must settle for a stage to end", Table.text, unset=None)
    tolerance: float | None = declare(
        "The change that may still be to come in that column", Table.positive, unset=None, check=_needs_column
    )
    longest: float = declare(
        "The simulated time after which a stage ends", Table.positive, unset=math.inf, check=_needs_an_end
    )
