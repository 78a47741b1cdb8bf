"""From a sample to its porosity and permeability."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import monotonic

from mpi4py import MPI

from chns_petsc.errors import InputError
from chns_petsc.geometry.geometry import Geometry
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.partition import Partition, usable_ranks
from chns_petsc.parallel import groups_of, together, together_sleeping
from chns_petsc.permeability.pore_space import PoreSpace
from chns_petsc.permeability.sample import Sample
from chns_petsc.permeability.solver import Iterate, solve_stokes
from chns_petsc.permeability.stokes import StokesMatrices, StokesStencil
from chns_petsc.schema.keys import AXES
from chns_petsc.simulation.runtime import blaming_options, user_options

LINE_SECONDS = 3.0  # the least between two lines of progress


@dataclass(frozen=True)
class Permeability:
    porosity: float
    connected_porosity: float
    permeability: float = 0.0
    iterations: int = 0
    residual: float = 0.0


def measure(sample: Sample, comm: MPI.Intracomm, say: Callable[[str], None] = lambda _: None) -> Permeability:
    """Collective. `say` is given lines of progress. Ranks that a small grid has no room for wait."""
    result, size = None, usable_ranks(sample.case.domain.cells, comm.size)
    with groups_of(size, comm, count=1) as group, together_sleeping(comm, None):
        if group:
            with together(group, "find the permeability"), blaming_options(user_options()):
                result = _measure(sample, group, say)
    return comm.bcast(result)  # type: ignore[no-any-return]


def _measure(sample: Sample, comm: MPI.Intracomm, say: Callable[[str], None]) -> Permeability:
    say("Finding the pores")
    result, matrices, scale = _discretise(sample, comm)
    if matrices is None:
        return result
    say(f"Solving for {sum(matrices.gradient.size):,} unknowns")
    due = 0.0

    def show(now: Iterate) -> None:
        nonlocal due
        if now.power > 0.0 and monotonic() >= due:
            say(f"  iteration {now.number}  k = {scale * now.power:.5g}  residual {now.residual:.1e}")
            due = monotonic() + LINE_SECONDS

    last = solve_stokes(matrices, show)
    return replace(result, permeability=scale * last.power, iterations=last.number, residual=last.residual)


def _discretise(sample: Sample, comm: MPI.Intracomm) -> tuple[Permeability, StokesMatrices | None, float]:
    """The porosities, the equations if there is a path, and k over f·u. No field of the whole block outlives this."""
    case, domain = sample.case, sample.case.domain
    block = Block(comm, Partition.even(domain.cells, comm.size), case.boundary.periodic, domain.axes, ghosts=2)
    with block.cleanup:
        geometry = Geometry(case, block, sample)
        pores = PoreSpace(block, geometry, sample.axis)
        result = Permeability(pores.volume / domain.volume, pores.connected_volume / domain.volume)
        matrices = StokesStencil(case, block, geometry, pores).assemble(sample.axis) if pores.connected_volume else None
    if matrices and not _resists(matrices):
        raise InputError(
            f"solids: nothing on this grid resists a flow along {AXES[sample.axis]}. They lie outside the box, or "
            "are smaller than a cell. A shape is positive inside the solid"
        )
    return result, matrices, block.finest**2 * geometry.unit_volume / domain.volume


def _resists(matrices: StokesMatrices) -> bool:
    """Whether a uniform flow meets any drag. If not, the equations are singular."""
    uniform, drag = matrices.viscous.createVecs()
    uniform.array[:] = matrices.force > 0.0
    matrices.viscous.mult(uniform, drag)
    return bool(abs(drag).max()[1] > 1e-12)
