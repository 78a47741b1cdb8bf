"""Checks against published benchmarks."""

from chns_petsc.studies.verification.check import Check

CHECKS: list[Check] = []
