"""Multigrid for one unknown a cell: the pressure's Poisson equation, and each velocity component's viscous one."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import Bound, bind
from chns_petsc.mesh.halo import RobinLengths
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.open_sides import Outflow, PressureSide
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.schema.fields import FIELDS
from chns_petsc.solvers.multigrid.coefficient import Coefficient
from chns_petsc.solvers.multigrid.cycle import ENOUGH_REDUCTION, MOST_PLAIN_SWEEPS, Multigrid, chebyshev_weights
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.smoothers import relax_scalar
from chns_petsc.solvers.preconditioners import block_kernels
from chns_petsc.solvers.preconditioners.block_kernels import INVERSE_DENSITY

PLUGGED = 0.1  # an outflow whose inverse diagonal is below this acts more as a wall than as a pressure boundary


class _ScalarMultigrid(Multigrid):
    def __init__(self, hierarchy: Hierarchy, robin_lengths: RobinLengths, prefix: str, has_mass: bool = False) -> None:
        super().__init__(hierarchy, robin_lengths, prefix)
        self.mass = Coefficient(hierarchy, int(has_mass))
        self.conductance = Coefficient(hierarchy, hierarchy.dim, robin_lengths)
        self._block = hierarchy.levels[0].block

    def relaxation(self, depth: int) -> Bound:
        return bind(relax_scalar, self.mass.levels[depth], self.conductance.levels[depth])


class PressureMultigrid(_ScalarMultigrid):
    """−d(ρ⁻¹ Dq), with lengths in the smallest width and ρ over its mean."""

    _made_for: Coefficients | None = None
    pressure_sides: Sequence[PressureSide] = ()
    # With solids, by axis: that of the momentum equations for a uniform force, as a fraction of 1 / (α ρ)
    inverse_diagonal: Array | None = None
    _leak = block_kernels.PRESSURE_LEAK  # that of closed faces
    has_barriers = False  # thin ones, as solids and outflows make
    _pore_depth: float | None = None

    def shut(self, is_open: Array, pore_depth: float) -> None:
        self.inverse_diagonal, self._pore_depth = is_open, pore_depth
        self.choose_visits(False)

    def choose_visits(self, is_frothy: bool) -> None:
        """A V-cycle can't see the throats between solids, once its cells are as wide as the pores are deep."""
        self.visits = 2 if is_frothy or self._pore_depth else 1
        self.conductance.in_series = self.has_barriers and self.visits == 2  # a V-cycle does better without
        self.single_visits = 0 if is_frothy else int(math.log2(max(self._pore_depth or 1.0, 1.0)))

    def renew_diagonal(self, least: float) -> None:
        """Call when `inverse_diagonal` has changed. It would be `least` on a face whose neighbours all rest."""
        self._made_for, self._leak = None, block_kernels.PRESSURE_LEAK * least

    def set_up(self, coeffs: Coefficients) -> None:
        made = self._made_for
        if coeffs is made or (made and not (coeffs.density_jump or made.density_jump or self.pressure_sides)):
            return
        self._made_for = coeffs
        factor, conductance = coeffs.density_mean * self._block.finest**2, self.conductance.levels[0]
        block_kernels.fill_conductance(self._block.face_mesh, coeffs, INVERSE_DENSITY, factor, conductance)
        if self.inverse_diagonal is not None:
            conductance *= np.maximum(self.inverse_diagonal, self._leak, dtype=np.float32)
        for side in self.pressure_sides:
            conductance[side.axis, side.faces] *= side.inverse_diagonal
        self._follow_plugs()
        self.conductance.coarsen(self.choose_depth())
        # Beyond the rim q stays zero, and what leaked to there would outweigh the flow along a long channel.
        for level, values in zip(self.hierarchy.levels[:-1], self.conductance.levels, strict=False):
            if level.rim.size:
                values.put(level.rim, 0.0)
        self.factorise()

    def _follow_plugs(self) -> None:
        """An outflow that a drop plugs is nearly a wall. A correction that fell to zero there would be far off."""
        robin_lengths = [list(ends) for ends in self.robin_lengths]
        for side in (side for side in self.pressure_sides if isinstance(side, Outflow)):
            is_open = self._block.comm.allreduce(bool((side.inverse_diagonal[side.passable] >= PLUGGED).any()), MPI.LOR)
            robin_lengths[side.axis][side.end] = side.robin_length(FIELDS["p"]) if is_open else math.inf
        self.interpolate_with([(low, high) for low, high in robin_lengths])

    def solve(self, b: Array, cycles: int = 1) -> Array:
        """The result of some cycles, with its ghosts to round-off. Those of b are overwritten."""
        q = self.program(b, margin=int(cycles == 1))()
        for left in reversed(range(cycles - 1)):
            q = self.program(b, start=q, margin=int(not left))()
        return q

    def dense_matrix(self) -> Array:
        laplacian = self.coarsest_laplacian(self.conductance.levels[-1])
        if self.pressure_sides:  # solids may cover them, and leave all but a free constant
            return laplacian + np.diag(1e-6 * laplacian.diagonal()) * (self.inverse_diagonal is not None)
        return laplacian + laplacian.diagonal().mean() / len(laplacian)  # fixes the constant, and nothing else


class HelmholtzMultigrid(_ScalarMultigrid):
    """An implicit step of diffusion. A short one needs few levels."""

    def __init__(self, hierarchy: Hierarchy, robin_lengths: RobinLengths, prefix: str) -> None:
        super().__init__(hierarchy, robin_lengths, prefix, has_mass=True)
        self._diffusion_number = math.nan

    def descend(self, diffusion_number: float) -> None:
        """Call once the finest level has its coefficients."""
        self._diffusion_number = diffusion_number
        depth = self.choose_depth()
        self.mass.coarsen(depth)
        self.conductance.coarsen(depth)
        self.factorise()

    def plain_weights(self, depth: int) -> list[float] | None:
        coupling = self._diffusion_number * self.hierarchy.diagonals[depth]
        radius = max(coupling / (1.0 + coupling), 1e-6)
        if radius > 0.9:
            return None
        sweeps = math.ceil(math.acosh(1.0 / ENOUGH_REDUCTION) / math.acosh(1.0 / radius))
        return chebyshev_weights(1.0 - radius, 1.0 + radius, sweeps) if sweeps <= MOST_PLAIN_SWEEPS else None

    def dense_matrix(self) -> Array:
        mass = self.mass.levels[-1][0, self.coarsest.cells]
        return self.coarsest_laplacian(self.conductance.levels[-1]) + np.diag(mass)


class ViscousMultigrid(HelmholtzMultigrid):
    """(α ρ − div η ∇) for one velocity component, over α times the mean density. Its faces are taken for cells."""

    def __init__(self, hierarchy: Hierarchy, robin_lengths: RobinLengths, prefix: str, component: int) -> None:
        super().__init__(hierarchy, robin_lengths, prefix)
        self._component = component
        self.pressure_sides: Sequence[PressureSide] = ()  # across the component
        self.is_open: Array | None = None  # with solids, of the component's faces
        self._last_faces: list[tuple[Array, Array, Array, Array]] = []

    def set_up(self, coeffs: Coefficients, diffusivity: float) -> bool:
        """`diffusivity` is the largest η / ρ. The answer says whether anything has changed."""
        block, area = self._block, self._block.finest**2
        diffusion_number = diffusivity / (coeffs.alpha * area)
        if diffusion_number == self._diffusion_number and not isinstance(coeffs.mix, np.ndarray):
            return False
        factor = 1.0 / (coeffs.alpha * coeffs.density_mean)
        block_kernels.fill_inertia(block.face_mesh, coeffs, self._component, self.mass.levels[0])
        block_kernels.fill_conductance(block.face_mesh, coeffs, self._component, factor, self.conductance.levels[0])
        if self.is_open is not None:
            block_kernels.shut_faces(block.face_mesh, self.is_open, self.conductance.levels[0], self.mass.levels[0])
        self._set_up_sides()
        self.descend(diffusion_number)
        return True

    def invert_diagonal(self, coeffs: Coefficients, out: Array) -> None:
        """Write how a uniform force moves the fluid between solids, over how it would with inertia alone."""
        mesh, i, area = self._block.face_mesh, self._component, coeffs.metrics.face_volume
        out[...] = self.is_open if area is None else self.is_open * area[i]
        for side in self.pressure_sides:
            out[0, side.faces] *= 0.5
        self.solve(out)
        mass, conductance = self.mass.levels[0], self.conductance.levels[0]
        block_kernels.weigh_response(mesh, coeffs, i, self.is_open, mass, conductance, out[0])

    def _set_up_sides(self) -> None:
        """A face in a pressure side has half a cell. On an upper side it is beyond the grid, and is eliminated."""
        mass, conductance, self._last_faces = self.mass.levels[0][0], self.conductance.levels[0][self._component], []
        for side in self.pressure_sides:
            mass[side.faces] *= 0.5
            if side.end:
                inverse = 1.0 / (conductance[side.faces] + mass[side.faces])
                follows = conductance[side.faces] * inverse
                mass[side.cells] += mass[side.faces] * follows
                self._last_faces.append((side.faces, side.cells, inverse, follows))

    def solve(self, values: Array, others: Sequence["ViscousMultigrid"] = ()) -> None:
        """Replace the right-hand sides of this component and the others by the results of one cycle, with ghosts."""
        last = [(row, *it) for row, each in enumerate([self, *others]) for it in each._last_faces]
        forces = [values[row, faces] for row, faces, *_ in last]
        for force, (row, _, inner, _, follows) in zip(forces, last, strict=True):
            values[row, inner] += follows * force
        values[...] = self.program(values, margin=1, others=others)()
        for force, (row, faces, inner, inverse, follows) in zip(forces, last, strict=True):
            values[row, faces] = follows * values[row, inner] + inverse * force
