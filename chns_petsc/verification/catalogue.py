"""All checks, in the order in which `verify all` runs them: by sub-package, then by module."""

from importlib import import_module
from pkgutil import iter_modules

from chns_petsc.verification.check import Check

GROUPS: tuple[str, ...] = (
    "scheme",
    "defaults",
    "interfaces",
    "grids",
    "one_fluid",
    "two_fluids",
    "spinodal",
    "solids",
    "wetting",
)
GROUPS += ("scalars", "marangoni", "rheology")


def checks_in(group: str) -> list[Check]:
    package = import_module(f"chns_petsc.verification.{group}")
    modules = [import_module(found.name) for found in iter_modules(package.__path__, f"{package.__name__}.")]
    return [value for module in modules for value in vars(module).values() if isinstance(value, Check)]


CHECKS = {check.name: check for group in GROUPS for check in checks_in(group)}
