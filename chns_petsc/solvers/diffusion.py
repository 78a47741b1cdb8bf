"""The KSP that solves a scalar's diffusion equation, with the scalar multigrid as its preconditioner."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from chns_petsc.backend.compile import bind, kernel, no_overlap
from chns_petsc.mesh.halo import RobinLengths, mirroring_halo
from chns_petsc.mesh.operators import inverse_distance
from chns_petsc.mesh.stencil import Array, Mesh, at, larger
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.scalars.diffusion_equation import DiffusionEquation, apply_diffusion
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.scalar import HelmholtzMultigrid
from chns_petsc.solvers.multigrid.smoothers import conductance_sum
from chns_petsc.solvers.newton import GUESS_FRACTION, reason_name
from chns_petsc.solvers.options import SolverOptions
from chns_petsc.solvers.preconditioners.block_kernels import PHASE_LEAK
from chns_petsc.solvers.system import read

TOLERANCE = 0.01  # of the step's own, in the range of the scalar
ROUNDOFF = 1e-13
STIFFNESS = 0.01  # the part of its conductances by which a row is scaled, beside its diagonal
RESTART, MOST_ITERATIONS = 20, 300


@kernel
def _fill_level(mesh: Mesh, conductivity: Any, local: Array, factor: float, conductance: Array, mass: Array) -> None:
    no_overlap()
    for start in mesh.rows:
        for j in range(len(mesh.strides)):
            for c in range(start, start + mesh.width):
                area = larger(at(conductivity.cut.face_volume, (j, c)), PHASE_LEAK) * inverse_distance(mesh, j, c) ** 2
                conductance[j, c] = factor * area * conductivity.mobility[j, c]
        for c in range(start, start + mesh.width):
            mass[0, c] = larger(factor * local[c], 1e-25)


@kernel
def _scale_rows(mesh: Mesh, diagonal: Array, conductance: Array, unit: float, least: float, out: Array) -> None:
    """What a row is divided by, which makes its residual an error in q whatever the capacity."""
    no_overlap()
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            out[c] = larger(diagonal[c] + unit * STIFFNESS * conductance_sum(mesh, conductance, c), least)


@kernel
def _unscale(mesh: Mesh, residual: Array, scales: Array, factor: float, out: Array) -> None:
    """From a vector of the KSP to the right-hand side of the cycle."""
    no_overlap()
    for row in range(np.uint64(mesh.rows.size)):
        start, first = mesh.rows[row], row * mesh.width
        for k in range(mesh.width):
            out[0, start + k] = factor * scales[start + k] * residual[first + k]


@kernel
def _imbalance(mesh: Mesh, rhs: Array, diagonal: Array, x: Array) -> tuple[float, float]:
    """The sums of the residual and of the diagonal."""
    left = weight = 0.0
    for start in mesh.rows:
        for c in range(start, start + mesh.width):
            left, weight = left + (rhs[c] - diagonal[c] * x[0, c]), weight + diagonal[c]
    return left, weight


class _ScalarCycle(HelmholtzMultigrid):
    def set_up(self, mesh: Mesh, equation: DiffusionEquation) -> None:
        conductance, factor = self.conductance.levels[0], 1.0 / equation.unit
        _fill_level(mesh, equation.conductivity, equation.local, factor, conductance, self.mass.levels[0])
        for side in equation.sides:  # the cycle divides by the Robin length
            conductance[side.axis, side.faces] = 0.5 * factor * side.conductances
        self.descend(equation.diffusion_number)


class _Shell:
    """The context of a matrix or a preconditioner."""

    def __init__(self, action: Any, description: Any = None) -> None:
        self._action, self._description = action, description

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._action(read(x), y.getArray())

    apply = mult

    def view(self, _: object, viewer: PETSc.Viewer) -> None:
        if self._description and viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"  {self._description()}\n")


class DiffusionSolver:
    """Its options start with -scalar_NAME_. It solves for the correction of a guess."""

    def __init__(
        self,
        name: str,
        robin_lengths: RobinLengths,
        grid: Grid,
        hierarchy: Hierarchy,
        options: SolverOptions,
        tolerance: float,
    ) -> None:
        block, prefix = grid.block, f"scalar_{name}_"
        self._grid, self._options, self._tolerance = grid, options, TOLERANCE * tolerance
        self._x, (self._image, self._diagonal, self._scales) = block.zeros(1), block.zeros(3)
        self._rhs, self._fill_ghosts = hierarchy.levels[0].rhs[1], mirroring_halo(grid.block, 1, depth=1)
        self._views = [block.owned(it) for it in (self._x[0], self._image, self._scales, self._rhs[0])]
        self._apply, self._imbalance = bind(apply_diffusion, block.mesh), bind(_imbalance, block.mesh)
        self._unscale = bind(_unscale, block.mesh)
        self._scale_rows, self._event = bind(_scale_rows, block.mesh), PETSc.Log.Event(f"CHNSSolve_{name}")
        # The cycle passes over the depths of solids. Their cells have no neighbours, and are solved for one by one.
        cuts, cells = grid.geometry.solids, block.indices(block.lines())
        self._buried = np.flatnonzero(cuts.volume_fraction[cells] == 0.0) if cuts else cells[:0]
        self._buried_cells = cells[self._buried]
        sizes = math.prod(block.count), math.prod(grid.cells)
        matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(self._multiply), comm=grid.comm)
        matrix.setUp()
        self._correction, self._residual = matrix.createVecs()
        self.ksp = ksp = PETSc.KSP().create(grid.comm)
        for item in (matrix, self._correction, self._residual, ksp):
            block.cleanup.callback(item.destroy)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(RESTART)
        ksp.setTolerances(rtol=self._tolerance, max_it=MOST_ITERATIONS)
        given = {option.lower() for option in options.given}
        self._chooses_tolerance = not given & {f"{prefix.lower()}ksp_{it}" for it in ("rtol", "atol")}
        with options.active(defaults=False):
            self._cycle = _ScalarCycle(hierarchy, robin_lengths, prefix)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(_Shell(self._precondition, self._cycle.describe))
            ksp.setFromOptions()

    def _multiply(self, x: Array, out: Array) -> None:
        owned, image, scales, _ = self._views
        owned[...] = x.reshape(owned.shape)
        self._fill_ghosts(self._x)
        self._apply(self._equation.conductivity, self._diagonal, self._x, self._image)
        np.divide(image, scales, out=out.reshape(owned.shape))

    def _precondition(self, residual: Array, out: Array) -> None:
        rhs = self._views[-1]
        self._unscale(residual, self._scales, 1.0 / self._equation.unit, self._rhs)
        out.reshape(rhs.shape)[...] = self._grid.block.owned(self._cycle.program(self._rhs)()[0])
        out[self._buried] = 0.0

    def __call__(self, equation: DiffusionEquation, x: Array) -> str | None:
        """A constant is then added, with which the total is right to round-off at any tolerance."""
        self._equation, self._diagonal[...], owned = equation, equation.local, self._grid.block.owned
        for side in equation.sides:
            self._diagonal[side.cells] += side.conductances
        with self._event, np.errstate(all="ignore"):  # what is not finite is for the scalar to trace
            if not equation.diffusion_number:
                np.divide(owned(equation.rhs), owned(self._diagonal), out=owned(x[0]))
            elif failure := self._iterate(equation, x):
                return failure
            left, weight = self._grid.reduce(self._imbalance(equation.rhs, self._diagonal, x)).tolist()
            x += left / weight
        return None if math.isfinite(left) else "a value is not finite"

    def _iterate(self, equation: DiffusionEquation, x: Array) -> str | None:
        block, ksp, (_, image, scales, _) = self._grid.block, self.ksp, self._views
        self._cycle.set_up(block.face_mesh, equation)
        self._scale_rows(
            self._diagonal, self._cycle.conductance.levels[0], equation.unit, equation.least_scale, self._scales
        )
        x[0, self._buried_cells] = equation.rhs[self._buried_cells] / self._diagonal[self._buried_cells]
        self._fill_ghosts(x)
        self._apply(equation.conductivity, self._diagonal, x, self._image)
        np.subtract(block.owned(equation.rhs), image, out=image)
        np.divide(image, scales, out=self._residual.getArray().reshape(image.shape))
        if not math.isfinite(norm := self._residual.norm()):
            return "a value is not finite"
        if self._chooses_tolerance:
            root = math.sqrt(self._residual.getSize())
            enough = min(self._tolerance * equation.size * root, GUESS_FRACTION * norm)
            ksp.setTolerances(atol=max(enough, ROUNDOFF * equation.magnitude * root, 1e-200))
        with self._options.active(defaults=False):
            ksp.solve(self._residual, self._correction)
        if (reason := ksp.getConvergedReason()) < 0:
            return reason_name(PETSc.KSP.ConvergedReason, reason)
        block.owned(x[0])[...] += read(self._correction).reshape(image.shape)
        return None
