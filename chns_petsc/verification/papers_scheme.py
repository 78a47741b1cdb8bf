"""The numbers with which the paper's scheme is run on built-in cases that leave theirs to the defaults."""

from typing import Any

from chns_petsc.case import Case

# M = 0.001 λ ε is the rule of Aland and Voigt (2012). The error in time goes as (dt / ε)², so it falls with ε.
_BUBBLE = {"physics.epsilon": 0.01, "physics.mobility": 0.026, "time.dt": "epsilon * sqrt(epsilon / 0.08)"}
# A high M only hastens the equilibrium. With longer steps, the interface's added mass would keep it swinging.
_SESSILE = {
    "physics.epsilon": 0.01,
    "physics.mobility": 1.0,
    "time.dt": 1e-4,
    "time.adaptive": True,
    "time.dt_max": 0.05,
}
_SETTINGS: dict[str, dict[str, Any]] = {
    "rising-bubble": _BUBBLE,
    "rising-bubble-light": _BUBBLE | {"physics.mobility": 0.0021},
    "rising-bubble-3d": _BUBBLE | {"physics.epsilon": 0.02},
    "sessile-drop": _SESSILE,
    "sessile-drop-3d": _SESSILE | {"physics.epsilon": 0.02},
}


def papers_settings(name: str) -> dict[str, Any]:
    """The model's options are named too, so that they stay as they are under another scheme."""
    model = {"scheme.type": "cs-bdf2", "scheme.volume_correction": False, "physics.viscosity_mixing": "linear"}
    return model | _SETTINGS[name]


def with_papers_scheme(name: str) -> Case:
    return Case.load(name, papers_settings(name))
