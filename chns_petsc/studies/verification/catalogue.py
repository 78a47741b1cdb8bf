"""All checks, in the order in which `verify all` runs them."""

from chns_petsc.studies.verification import benchmarks
from chns_petsc.studies.verification.check import Check

CHECKS: dict[str, Check] = {check.name: check for check in (*benchmarks.CHECKS,)}
