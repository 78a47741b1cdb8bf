"""MINRES for the Stokes equations, until the flow rate is known.

For K x = b with a symmetric K, the error of 2 b·x − x·K x as a value of b·x goes with the square of the residual.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from chns_petsc.errors import SolverError
from chns_petsc.permeability.stokes import StokesMatrices

PREFIX = "permeability_"
LARGEST_RESIDUAL = 0.03  # which leaves an error of about 1%. Other Krylov methods stop by other norms
_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": "0.01",  # so that stretched cells are merged along their short sides
    "pc_gamg_coarse_eq_limit": "500",  # smaller levels would cost only messages
    # One symmetric sweep keeps the cycle positive definite, with no estimate of eigenvalues.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "sor",
}
_DEFAULTS = {"ksp_type": "minres", "ksp_rtol": "1e-4", "ksp_max_it": "2000"}
_DEFAULTS |= {f"{block}_{name}": value for block in ("velocity", "pressure") for name, value in _MULTIGRID.items()}


class Iterate(NamedTuple):
    number: int
    power: float  # f·u
    residual: float  # in the preconditioner's norm, over √(f·u)


class StokesDarcyPC:
    """Multigrid on the Laplacian for u. For p, the sum of the Schur complement's inverses in its two limits.

    Within a pore it is the mass matrix. From pore to pore it is Darcy's operator Gᵀ w G, in which w is the velocity
    that a unit force would drive with no pressure: Poiseuille's profile, in a straight channel.
    """

    def __init__(self, matrices: StokesMatrices, own: Callable[[Any], Any]) -> None:
        """`own` takes charge of destroying an object."""
        _, laplacian, gradient, face_volumes, self._cell_volumes, _ = matrices
        self._velocity = self._multigrid(laplacian, "velocity_", own)
        self._u, self._force = map(own, laplacian.createVecs())
        self._force.array[:] = face_volumes
        self._velocity.apply(self._force, self._u)
        self._u.array[:] = np.maximum(self._u.array / face_volumes, 1.0 / own(laplacian.getDiagonal()).array)
        flux = gradient.copy()
        flux.diagonalScale(self._u)
        product = gradient.transposeMatMult(flux)
        darcy = own(product.copy())  # a product holds on to its factors
        product.destroy()
        flux.destroy()
        self._pressure = self._multigrid(darcy, "pressure_", own)
        self._p, self._source = map(own, darcy.createVecs())

    @staticmethod
    def _multigrid(matrix: PETSc.Mat, name: str, own: Callable[[Any], Any]) -> PETSc.PC:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        pc = own(PETSc.PC().create(matrix.comm))
        pc.setOptionsPrefix(PREFIX + name)
        pc.setOperators(matrix)
        pc.setFromOptions()
        pc.setUp()
        return pc

    def apply(self, _: PETSc.PC | None, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        self._force.array[:], self._source.array[:] = np.split(residual.array_r, [self._u.local_size])
        self._velocity.apply(self._force, self._u)
        self._pressure.apply(self._source, self._p)
        np.concatenate([self._u.array_r, self._p.array_r + self._source.array_r / self._cell_volumes], out=out.array)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._velocity.view(viewer)
        self._pressure.view(viewer)


def solve_stokes(matrices: StokesMatrices, show: Callable[[Iterate], None]) -> Iterate:
    """Collective. It destroys the matrices. `show` is told of each iteration."""
    with ExitStack() as stack:

        def own(it: Any) -> Any:
            stack.callback(it.destroy)
            return it

        viscous, _, gradient = map(own, matrices[:3])
        stack.enter_context(_default_options())
        divergence = own(gradient.transpose(PETSc.Mat()))
        system = own(PETSc.Mat().createNest([[viscous, gradient], [divergence, None]], comm=viscous.comm))
        x, known, so_far, product = (own(system.createVecRight()) for _ in range(4))
        known.array[: matrices.force.size] = matrices.force

        def measure(number: int, solution: PETSc.Vec, norm: float) -> Iterate:
            system.mult(solution, product)
            power = 2.0 * known.dot(solution) - product.dot(solution)
            return Iterate(number, power, norm / math.sqrt(power) if power > 0.0 else math.inf)

        def test(ksp: PETSc.KSP, number: int, norm: float) -> int:
            """The tolerance is relative to the flow. The force would be no measure, if a throat all but stops it."""
            if not math.isfinite(norm):
                return int(PETSc.KSP.ConvergedReason.DIVERGED_NANORINF)
            show(now := measure(number, ksp.buildSolution(so_far), norm))
            return int(PETSc.KSP.ConvergedReason.CONVERGED_RTOL) if now.residual <= ksp.rtol else 0

        preconditioner, ksp = StokesDarcyPC(matrices, own), own(PETSc.KSP().create(viscous.comm))
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(system)
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(preconditioner)
        ksp.setConvergenceTest(test)
        ksp.setFromOptions()
        try:
            ksp.solve(known, x)
        except PETSc.Error as error:  # petsc4py wraps what leaves a callback
            if isinstance(error.__cause__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise

        system.mult(x, product)
        product.axpy(-1.0, known)
        preconditioner.apply(None, product, so_far)
        last = measure(ksp.its, x, math.sqrt(abs(product.dot(so_far))))
        # A tiny system may break down because it is solved exactly.
        if not last.residual <= max(ksp.rtol, LARGEST_RESIDUAL * (ksp.reason > 0)):
            raise SolverError(
                f"the flow has not converged: its residual is {last.residual:.2g} after {last.number} iterations. "
                f"-{PREFIX}ksp_converged_reason tells why they ended, and -{PREFIX}ksp_max_it allows more"
            )
        return last


@contextmanager
def _default_options() -> Iterator[None]:
    """They stand in PETSc's database only while they are needed, and below the user's."""
    options = PETSc.Options(PREFIX)
    added = [name for name in _DEFAULTS if not options.hasName(name)]
    for name in added:
        options.setValue(name, _DEFAULTS[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)
