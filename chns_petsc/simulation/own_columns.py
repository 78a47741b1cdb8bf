"""The columns that a script adds to the diagnostics."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.errors import InputError
from chns_petsc.parallel import together
from chns_petsc.schema.columns import name_fault


class OwnColumns:
    def __init__(self, comm: MPI.Intracomm, warn: Callable[[str], None]) -> None:
        self._comm, self._warn = comm, warn
        self._functions: dict[str, Callable[[], Any]] = {}
        self._doubted: set[str] = set()

    def __len__(self) -> int:
        return len(self._functions)

    def add(self, case: Case, name: str, function: Callable[[], Any]) -> None:
        if fault := name_fault(case, name, [*dict(case.output.integrals), *self._functions]):
            raise InputError(f"add_column({name!r}): {fault}")
        self._functions[name] = function

    def add_to(self, row: dict[str, Any]) -> Exception | None:
        """Collective. If a function fails on any rank, all return that failure, and the columns left are NaN."""
        if not self._functions:
            return None
        functions = dict(self._functions)
        row.update(dict.fromkeys(functions, math.nan))
        for name, function in functions.items():
            try:
                with together(self._comm, None):
                    value = _number(name, function())
            except Exception as failure:
                return failure
            row[name] = self._agree(name, value)
        return None

    def _agree(self, name: str, value: float) -> float:
        if self._comm.size == 1:
            return value
        values = np.empty(self._comm.size)
        self._comm.Allgather(np.array([value]), values)
        if name not in self._doubted and not np.allclose(values, values[0], rtol=1e-9, atol=0.0, equal_nan=True):
            self._doubted.add(name)
            self._warn(
                f"the column {name} differs from rank to rank, and holds the value of rank 0; "
                "a sum over simulation.field needs simulation.comm.allreduce"
            )
        return float(values[0])


def _number(name: str, value: Any) -> float:
    if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf":
        return float(value)
    raise InputError(f"add_column({name!r}): the function must return one real number, not {value!r:.60}")
