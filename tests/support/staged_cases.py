"""Tiny cases with stages."""

from chns_petsc import Case

# A channel between two pressures, on a grid that is not square and divides unevenly.
_CHANNEL = {
    "name": "channel",
    "parameters": {"drop": 1.0, "other": 1.0},
    "domain": {"size": [1.5, 1.0], "cells": [11, 7]},
    "boundary": {"x_min": {"type": "pressure", "pressure": "drop"}, "x_max": "pressure"},
    "physics": {"viscosity": 1.0},
    "initial": {"phi": -1},
    "stages": {"parameter": "drop", "values": [1.0, 3.0, -2.0], "until_steady": "x_max_flow", "tolerance": 1e-4},
}
# The flow for each unit of the drop in pressure: H³ / (12 η L), and the second-order error of 7 cells across.
CONDUCTANCE = (1 + 2 / 7**2) / (12 * 1.5)


def channel(*changes):
    case = Case.from_dict(_CHANNEL)
    return case.replace({key: value for change in changes for key, value in change.items()})
