"""The presets, as PETSc options, and their place below the user's own options."""

import contextlib
from collections.abc import Iterator, Mapping

from petsc4py import PETSc

from chns_petsc.backend.petsc_compat import option_used
from chns_petsc.errors import InputError

OptionValues = Mapping[str, str | None]

_NEWTON = {
    "snes_type": "newtonls",
    # χ is monotone, so full steps converge; backtracking, which costs a product, is kept for the retry.
    "snes_linesearch_type": "basic",
    "snes_rtol": "1e-14",
    "snes_stol": "0",
    "snes_max_it": "50",
    "snes_max_linear_solve_fail": "5",
    "snes_divergence_tolerance": "-3",  # PETSC_UNLIMITED: a first step from rough data may overshoot
    "ksp_type": "fgmres",
    "ksp_rtol": "1e-5",
    "ksp_max_it": "300",
}
_SCHUR = {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "a11",
    "fieldsplit_flow_ksp_type": "preonly",
    "fieldsplit_phase_ksp_type": "preonly",
}


def count_option(name: str, default: int) -> int:
    """The value of one of our PETSc options that count sweeps or cycles."""
    options = PETSc.Options()
    if not options.hasName(name):
        return default
    text = options.getString(name, "")
    if not text.isdecimal() or not 1 <= int(text) <= 8:
        raise InputError(f"-{name} must be a whole number from 1 to 8, not {text!r}")
    return int(text)


def _hypre_schur(prefix: str, first: str, first_solver: str, second: str) -> dict[str, str]:
    """Eliminate the first split with its diagonal, and give hypre the assembled Schur complement that results."""
    options = {
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": "full",
        "pc_fieldsplit_schur_precondition": "selfp",
        f"fieldsplit_{first}_ksp_type": "preonly",
        f"fieldsplit_{first}_pc_type": first_solver,
        f"fieldsplit_{second}_ksp_type": "preonly",
        f"fieldsplit_{second}_pc_type": "hypre",
    }
    return {prefix + name: value for name, value in options.items()}


def preset_options(preset: str, flow: bool) -> dict[str, str]:
    phase = "fieldsplit_phase_" if flow else ""
    if preset == "direct":
        return {**_NEWTON, "pc_type": "lu"}
    if preset == "amg":
        blocks = _hypre_schur(phase, "mu", "jacobi", "phi")
        if flow:
            blocks |= _SCHUR | _hypre_schur("fieldsplit_flow_", "velocity", "hypre", "pressure")
        return _NEWTON | blocks
    blocks = {**_SCHUR, "fieldsplit_flow_pc_type": "python"} if flow else {}
    return {**_NEWTON, **blocks, f"{phase}pc_type": "python"}


class SolverOptions:
    """The preset, overridden by the case, overridden by PETSc's own database.

    The first two stand in the database only while they are needed, so one simulation leaves nothing for the next.
    """

    def __init__(self, preset: str, flow: bool, from_case: OptionValues) -> None:
        self._database = PETSc.Options()
        from_petsc = self._database.getAll()
        self._case = {name: value for name, value in from_case.items() if name not in from_petsc}
        self.given: dict[str, str | None] = {**self._case, **from_petsc}
        self.values: dict[str, str | None] = {**preset_options(preset, flow), **self.given}
        for prefix in ("fieldsplit_flow_", "fieldsplit_phase_") if flow else ():
            # A tolerance for a block asks for an iteration on it; `preonly` would not even read the option.
            if any(f"{prefix}ksp_{name}" in self.given for name in ("rtol", "atol", "max_it")):
                self.values[f"{prefix}ksp_type"] = self.given.get(f"{prefix}ksp_type", "fgmres")
                self.values.setdefault(f"{prefix}ksp_max_it", "100")
        if str(self.given.get("ksp_reuse_preconditioner", "no") or "yes").lower() not in ("no", "false", "off", "0"):
            self.values.setdefault("snes_lag_preconditioner", "-2")  # or SNES would take that back at each iteration
        for name, value in self._preconditioners().items():
            if value == "lu" and PETSc.Sys.hasExternalPackage("mumps"):
                # PETSc's own LU is serial and doesn't pivot, so it fails on the rows of the pressure.
                self.values.setdefault(name.removesuffix("type") + "factor_mat_solver_type", "mumps")
                # The pivots that it puts off overrun the 20% of spare workspace of MUMPS 5.5, which can't grow it.
                self.values.setdefault(name.removesuffix("pc_type") + "mat_mumps_icntl_14", "200")
        self._defaults = {name: value for name, value in self.values.items() if name not in self.given}
        self._used: set[str] = set()
        self.lags = any(name.startswith("snes_lag_") for name in self.values)

    def _preconditioners(self) -> dict[str, str | None]:
        """The types in the tree. Multigrid's coarsest level has a matrix of its own."""
        return {
            name: kind for name, kind in self.values.items() if name.endswith("pc_type") and "mg_coarse_" not in name
        }

    @property
    def needs_entries(self) -> bool:
        """Whether some preconditioner in the tree is one of PETSc's own, which work on an assembled matrix."""
        if self.values.get("pc_fieldsplit_schur_precondition", "a11") != "a11":
            return True
        kinds = self._preconditioners()
        if kinds.get("pc_type") == "fieldsplit" and "fieldsplit_flow_pc_type" in kinds:
            del kinds["pc_type"]
        return any(kind not in ("python", "none") for kind in kinds.values())

    @contextlib.contextmanager
    def active(self, defaults: bool) -> Iterator[None]:
        """PETSc reads some of the user's options at every solve, but the defaults only when it builds a solver."""
        added = {**self._defaults, **self._case} if defaults else self._case
        for name, value in added.items():
            self._database.setValue(name, value)
        try:
            yield
        finally:
            for name in added:
                if option_used(name):
                    self._used.add(name)
                self._database.delValue(name)

    def unused(self) -> list[str]:
        return [name for name in self.given if name not in self._used and not option_used(name)]
