"""How the tests run each `verify` check, by name."""

from chns_petsc.verification import automatic, benchmarks, catalogue

IN_PARALLEL = ["cavity", "sessile-drop"]
# Even their small versions are too long. Each has a test of a coarser form in test_long_checks.py.
LONG = ["coarsening", "backward-step", "taylor-drop"]
LONG += ["cylinder", "vortex-street", "throat", "t-junction", "t-junction-3d"]
OF_THE_SCHEME = [check.name for check in catalogue.OF_THE_SCHEME]
AUTOMATIC = [check.name for check in automatic.CHECKS]
BENCHMARKS = [check.name for check in benchmarks.CHECKS if check.name not in IN_PARALLEL + LONG]
