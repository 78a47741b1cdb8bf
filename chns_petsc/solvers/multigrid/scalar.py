"""Multigrid for one unknown a cell: the pressure's Poisson equation, and each velocity component's viscous one."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.halo import RobinLengths
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.open_sides import Outflow, PressureSide
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.schema.fields import FIELDS
from chns_petsc.solvers.multigrid.coefficient import Coefficient
from chns_petsc.solvers.multigrid.cycle import ENOUGH_REDUCTION, MOST_PLAIN_SWEEPS, Multigrid, Relax, chebyshev_weights
from chns_petsc.solvers.multigrid.hierarchy import Hierarchy
from chns_petsc.solvers.multigrid.smoothers import relax_scalar
from chns_petsc.solvers.preconditioners import block_kernels

PLUGGED = 0.1  # the ease of an outflow's faces below which it is more like a wall than like a reservoir


class _ScalarMultigrid(Multigrid):
    def __init__(self, hierarchy: Hierarchy, robin_lengths: RobinLengths, prefix: str, has_mass: bool = False) -> None:
        super().__init__(hierarchy, robin_lengths, prefix)
        self.mass = Coefficient(hierarchy, int(has_mass))
        self.links = Coefficient(hierarchy, hierarchy.dim, robin_lengths)

    def relaxation(self, depth: int) -> Relax:
        return bind(relax_scalar, self.mass.levels[depth], self.links.levels[depth])


class PressureMultigrid(_ScalarMultigrid):
    """−d(ρ⁻¹ Dq), with lengths in the smallest spacing and ρ over its mean."""

    _made_for: Coefficients | None = None
    pressure_sides: Sequence[PressureSide] = ()
    ease: Array | None = None  # by axis, with solids: the share of an even push that their friction leaves to inertia
    _leak = block_kernels.PRESSURE_LEAK  # the ease of closed faces
    has_barriers = False  # thin ones, as solids and outflows make
    _pore_depth: float | None = None

    def shut(self, is_open: Array, pore_depth: float) -> None:
        self.ease, self._pore_depth = is_open, pore_depth
        self.choose_visits(False)

    def choose_visits(self, is_frothy: bool) -> None:
        """A V-cycle can't see the throats between solids, once its cells are as wide as the pores are deep."""
        self.visits = 2 if is_frothy or self._pore_depth else 1
        self.links.in_series = self.has_barriers and self.visits == 2  # a V-cycle does better without
        self.single_visits = 0 if is_frothy else int(math.log2(max(self._pore_depth or 1.0, 1.0)))

    def take_ease(self, least: float) -> None:
        """Call when `ease` has changed. It would be `least` on a face whose neighbours all rest."""
        self._made_for, self._leak = None, block_kernels.PRESSURE_LEAK * least

    def set_up(self, coeffs: Coefficients) -> None:
        made = self._made_for
        if coeffs is made or (made and not (coeffs.density_jump or made.density_jump or self.pressure_sides)):
            return
        self._made_for = coeffs
        factors = coeffs.density_mean * self.hierarchy.ratios**2
        face_mesh = self.hierarchy.levels[0].block.face_mesh
        block_kernels.fill_links(face_mesh, coeffs, block_kernels.INVERSE_DENSITY, factors, self.links.levels[0])
        if self.ease is not None:
            self.links.levels[0] *= np.maximum(self.ease, self._leak, dtype=np.float32)
        for side in self.pressure_sides:
            self.links.levels[0][side.axis, side.faces] *= side.ease
        self._follow_plugs()
        self.links.coarsen(self.choose_depth())
        self.factorise()

    def _follow_plugs(self) -> None:
        """An outflow that a drop plugs is nearly a wall. A correction that fell to zero there would be far off."""
        robin_lengths = [list(ends) for ends in self.robin_lengths]
        for side in (side for side in self.pressure_sides if isinstance(side, Outflow)):
            easiest = self.hierarchy.levels[0].block.comm.allreduce(
                side.ease.max(initial=0.0, where=side.passable), MPI.MAX
            )
            robin_lengths[side.axis][side.end] = math.inf if easiest < PLUGGED else side.robin_length(FIELDS["p"])
        self.interpolate_with([(low, high) for low, high in robin_lengths])

    def solve(self, b: Array, cycles: int = 1) -> Array:
        """The result of some cycles, with its ghosts to round-off. Those of b are overwritten."""
        q = self.program(b, margin=int(cycles == 1))()
        for left in reversed(range(cycles - 1)):
            q = self.program(b, start=q, margin=int(not left))()
        return q

    def dense_matrix(self) -> Array:
        laplacian = self.coarsest_laplacian(self.links.levels[-1])
        if self.pressure_sides:  # solids may cover them, and leave all but a free constant
            return laplacian + np.diag(1e-6 * laplacian.diagonal()) * (self.ease is not None)
        return laplacian + laplacian.diagonal().mean() / len(laplacian)  # fixes the constant, and nothing else


class ViscousMultigrid(_ScalarMultigrid):
    """(α ρ − div η ∇) for one velocity component, over α times the mean density. Its faces are taken for cells."""

    def __init__(self, hierarchy: Hierarchy, robin_lengths: RobinLengths, prefix: str, component: int) -> None:
        super().__init__(hierarchy, robin_lengths, prefix, has_mass=True)
        self._component = component
        self._stiffness = math.nan
        self.pressure_sides: Sequence[PressureSide] = ()  # across the component
        self.is_open: Array | None = None  # with solids, of the component's faces
        self._last_faces: list[tuple[Array, Array, Array, Array]] = []

    def set_up(self, coeffs: Coefficients, diffusivity: float) -> bool:
        """`diffusivity` is the largest η / ρ. The answer says whether anything has changed."""
        block = self.hierarchy.levels[0].block
        area = block.finest**2
        stiffness = diffusivity / (coeffs.alpha * area)
        if stiffness == self._stiffness and not isinstance(coeffs.mix, np.ndarray):
            return False
        self._stiffness = stiffness
        factors = self.hierarchy.ratios**2 / (coeffs.alpha * coeffs.density_mean * area)
        block_kernels.fill_inertia(block.face_mesh, coeffs, self._component, self.mass.levels[0])
        block_kernels.fill_links(block.face_mesh, coeffs, self._component, factors, self.links.levels[0])
        if self.is_open is not None:
            block_kernels.shut_faces(block.face_mesh, self.is_open, self.links.levels[0], self.mass.levels[0])
        self._set_up_sides()
        depth = self.choose_depth()
        self.mass.coarsen(depth)
        self.links.coarsen(depth)
        self.factorise()
        return True

    def find_ease(self, coeffs: Coefficients, ease: Array) -> None:
        """Write how an even push moves the fluid between solids, over how it would with inertia alone, in one row."""
        mesh, i, area = self.hierarchy.levels[0].block.face_mesh, self._component, coeffs.metrics.face_volume
        ease[...] = self.is_open if area is None else self.is_open * area[i]
        for side in self.pressure_sides:
            ease[0, side.faces] *= 0.5
        self.solve(ease)
        block_kernels.weigh_response(mesh, coeffs, i, self.is_open, self.mass.levels[0], self.links.levels[0], ease[0])

    def _set_up_sides(self) -> None:
        """A face in a pressure side has half a cell. On an upper side it is beyond the grid, and is eliminated."""
        mass, links, self._last_faces = self.mass.levels[0][0], self.links.levels[0][self._component], []
        for side in self.pressure_sides:
            mass[side.faces] *= 0.5
            if side.end:
                inverse = 1.0 / (links[side.faces] + mass[side.faces])
                follows = links[side.faces] * inverse
                mass[side.cells] += mass[side.faces] * follows
                self._last_faces.append((side.faces, side.cells, inverse, follows))

    def solve(self, values: Array, others: Sequence["ViscousMultigrid"] = ()) -> None:
        """Replace the right-hand sides of this component and the others by the results of one cycle, with ghosts."""
        last = [(row, *it) for row, each in enumerate([self, *others]) for it in each._last_faces]
        pushes = [values[row, faces] for row, faces, *_ in last]
        for push, (row, _, inner, _, follows) in zip(pushes, last, strict=True):
            values[row, inner] += follows * push
        values[...] = self.program(values, margin=1, others=others)()
        for push, (row, faces, inner, inverse, follows) in zip(pushes, last, strict=True):
            values[row, faces] = follows * values[row, inner] + inverse * push

    def plain_weights(self, depth: int) -> list[float] | None:
        coupling = self._stiffness * self.hierarchy.link_sum(depth)
        radius = max(coupling / (1.0 + coupling), 1e-6)
        if radius > 0.9:
            return None
        sweeps = math.ceil(math.acosh(1.0 / ENOUGH_REDUCTION) / math.acosh(1.0 / radius))
        return chebyshev_weights(1.0 - radius, 1.0 + radius, sweeps) if sweeps <= MOST_PLAIN_SWEEPS else None

    def dense_matrix(self) -> Array:
        return self.coarsest_laplacian(self.links.levels[-1]) + np.diag(self.mass.levels[-1][0, self.coarsest.cells])
