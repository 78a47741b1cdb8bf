"""A case that uses most keys, as text and as tables."""

import tomllib

import pytest

from chns_petsc.case import Case
from chns_petsc.errors import InputError

BUBBLE = """\
# Bulle d'air, à 20 °C
[parameters]
half = "Bond / 2"
Bond = 10.0

[domain]
size = [1.0, 2.0]
cells = [8, 32]
origin = [0.0, -1.0]

[boundary]
x = "free-slip"
y_min = { type = "no-slip", contact_angle = 60 }
y_max = { velocity = [1.0, 0.0] }

[physics]
epsilon = 0.01
viscosity = { plus = 1.0, minus = 10.0 }
density = { plus = 100.0, minus = 1000.0 }
surface_tension = "245 / Bond"
mobility = "2 * epsilon"
gravity = [0.0, -0.98]

[initial]
drops = [{ center = [0.5, 0.5], radius = 0.25 }]
velocity = ["0", "0"]

[forcing]
phi = "half * x**2 * t"

[time]
dt = 1e-3
end = 3.0

[output]
fields_at = [2.0, 1.0]
probes = [{ name = "top", position = [0.5, 1.0] }]

[solver]
options = "-snes_rtol 1e-9 -snes_monitor"
"""
AUTO = dict.fromkeys(["physics.epsilon", "physics.mobility", "time.dt"], "auto")


def bubble(changes=None):
    case = Case.from_dict(tomllib.loads(BUBBLE))
    return case.replace(changes) if changes else case


def refusal(function, *arguments):
    """The message of the InputError that the call must raise."""
    with pytest.raises(InputError) as caught:
        function(*arguments)
    return str(caught.value)
