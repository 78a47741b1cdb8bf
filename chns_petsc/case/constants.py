"""The constants that formulas may name: the user's parameters, and epsilon."""

import math
from collections.abc import Callable
from graphlib import CycleError, TopologicalSorter

from chns_petsc.schema.formula import VARIABLES, names_in
from chns_petsc.schema.operations import FUNCTIONS
from chns_petsc.schema.table import Table

_RESERVED = {*VARIABLES, *FUNCTIONS, "pi", "π", "epsilon"}


def read_constants(
    parameters: Table, physics: Table, choose_epsilon: Callable[[], float], grid_texts: list[str]
) -> dict[str, float]:
    """Work out the constants, each after those that it names, and return the parameters."""
    reading = parameters.reading
    tables = {}
    for name in parameters.given:
        if name in _RESERVED:
            parameters.fault(name, "formulas already use this name; choose another")
        elif not name.isidentifier() or not name.replace("_", "a").isalnum():
            parameters.fault(name, "a name must be letters, digits and underscores, and not start with a digit")
        else:
            tables[name] = parameters
    tables["epsilon"] = physics
    texts = {name: table.given.get(name) for name, table in tables.items()}
    needs = {name: sorted(names_in(text)) if isinstance(text, str) else [] for name, text in texts.items()}

    if is_automatic := "physics.epsilon" in reading.automatic:
        needs["epsilon"] = sorted({name for text in grid_texts for name in names_in(text)})

    while True:
        try:
            order = [name for name in TopologicalSorter(needs).static_order() if name in needs]
            break
        except CycleError as error:
            cycle = error.args[1][::-1]
            if is_automatic and "epsilon" in cycle:
                physics.fault("epsilon", 'is "auto", which follows the grid, so the grid can\'t depend on epsilon')
            else:
                tables[cycle[0]].fault(cycle[0], f"is defined by itself: {' needs '.join(cycle[:10])}")
            del needs[cycle[0]]

    # Known from the start, so that a misspelt name is matched against all of them.
    reading.constants.update(dict.fromkeys(tables, math.nan))
    for name in order:
        reading.constants[name] = physics.positive_or_auto(name) if name == "epsilon" else parameters.real(name)
        if name == "epsilon" and is_automatic:
            reading.constants[name] = choose_epsilon()
    parameters.written = {name: parameters.written[name] for name in tables if name in parameters.written}
    return {name: reading.constants[name] for name in tables if name != "epsilon"}
