"""How much memory a run takes."""

import math

from chns_petsc.case import Case
from chns_petsc.mesh.partition import LARGE_BOX

# Peak bytes per cell on the default path, by (dimensions, flow).
_BYTES_PER_CELL = {(2, True): 1400, (3, True): 1750, (2, False): 650, (3, False): 700}
_ADVECTION = {2: 200, 3: 400}  # the high-resolution scheme's, with its wider ghost layers and unequal fluids
_SHARP_INTERFACE = {2: 100, 3: 150}  # the volume correction and the mobility tensor
_SCALAR, _FLUXES = 300, {2: 90, 3: 120}  # for each scalar, and for all of them
_WIDE_LEVELS = {2: 200, 3: 300}  # on a stretched grid, multigrid's levels hold about 2.1 times the cells
_WITH_SOLIDS = 1.3
_LEAN_SOLVES = 56  # for each unknown: what large boxes save in Krylov vectors. Among solids, solves are longer
_LONG_SOLVES = 140  # for each unknown: the Krylov vectors of a creeping flow through pores
_CREEPING = 1e3  # the step, over the time in which momentum diffuses across a cell


def memory_needed(case: Case, ranks: int = 1) -> int:
    """An estimate in bytes, over all ranks and above what the interpreter and its libraries take."""
    dim, cells = case.domain.dim, math.prod(case.domain.cells)
    per_cell = float(_BYTES_PER_CELL[dim, case.physics.flow])
    if case.scheme.high_resolution and case.physics.flow:
        per_cell += _ADVECTION[dim]
    per_cell += _SHARP_INTERFACE[dim] * case.scheme.volume_correction
    per_cell += _SCALAR * len(case.scalars) + _FLUXES[dim] * bool(case.scalars)
    if case.domain.is_stretched:  # each cell's widths, distances, volume and areas, and the drag
        per_cell += 8 * (3 * dim + 1 + dim * case.physics.flow) + _WIDE_LEVELS[dim] * (
            1.0 if case.physics.flow else 0.5
        )
    if case.solids:
        per_cell *= _WITH_SOLIDS
    elif cells >= LARGE_BOX * ranks and case.solver.preset == "multigrid":
        per_cell -= _LEAN_SOLVES * (2 + (dim + 1) * case.physics.flow)
    if case.solids and case.physics.flow:
        diffusion = max(case.physics.viscosity) / max(case.physics.density) / case.domain.finest**2
        per_cell += _LONG_SOLVES * (dim + 3) * (diffusion * case.time.dt > _CREEPING)
    if case.solver.preset != "multigrid":
        per_cell *= 6.0
    if case.solver.preset == "direct":  # the fill of nested dissection
        per_cell += (1.0 if case.physics.flow else 0.15) * (
            800.0 * math.log2(cells) if dim == 2 else 3e3 * cells ** (1 / 3)
        )
    return int(per_cell * cells)
