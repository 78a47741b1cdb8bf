"""The mobility, as a process. With t = max(1 − c², 0) and the interface's normal n, it is

    constant      M
    degenerate    M (t² + floor)
    anisotropic   M (t² (along I + (1 − along) n nᵀ) + floor I)

Diffusion across the interface restores its profile, and diffusion along it would change its shape.
"""

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.case import Case
from chns_petsc.physics.cahn_hilliard import mobility_tensor as kernels
from chns_petsc.physics.grid import Grid
from chns_petsc.physics.process import Process, Step

LEVEL_BELOW = 0.1  # the slope of atanh c, in 1 / ε, under which K turns isotropic. An interface has 0.71


class Mobility(Process):
    def __init__(self, case: Case, grid: Grid) -> None:
        physics, block, model = case.physics, grid.block, case.physics.mobility_model
        self._model, self._in_sides = model, grid.boundaries.faces_of(list(grid.boundaries))
        # The high-resolution scheme has an array for any model, so that all of them share its kernels.
        is_number = model == "constant" and not (case.scheme.high_resolution and grid.flow)
        faces = physics.mobility if is_number else block.zeros(grid.dim) + physics.mobility
        cross = block.zeros((2 * grid.dim - 3) * (model == "anisotropic"))
        self.coefficients = {"mobility": faces, "cross_mobility": cross}
        self._fill_degenerate = bind(kernels.fill_degenerate, block.face_mesh)
        self._factors = physics.mobility, physics.mobility_floor
        if model == "anisotropic":
            parts = 1.0 - physics.mobility_along, physics.mobility_along, physics.mobility_floor
            factors = (*(physics.mobility * part for part in parts), (LEVEL_BELOW / physics.epsilon) ** 2)
            around = block.mesh_over([np.arange(-1, count + 1) for count in block.count])
            self._distance = grid.scratch[0]
            self._fill_tensor = bind(kernels.fill_tensor, around, grid.geometry.cut_metrics.face_volume, factors)
            self._to_faces = bind(kernels.average_to_faces, block.face_mesh, None, np.zeros(block.count[0] + 1))

    def predict(self, step: Step) -> None:
        """From a c that is still mirrored in the sides."""
        coeffs = step.coeffs
        if self._model == "degenerate":
            self._fill_degenerate(coeffs.advected, *self._factors, coeffs.mobility)
        elif self._model == "anisotropic":
            kernels.write_distance(coeffs.advected, self._distance)
            self._fill_tensor(coeffs.advected, self._distance, coeffs.mobility, coeffs.cross_mobility)
            self._to_faces(coeffs.mobility)
            coeffs.mobility.put(self._in_sides, 0.0)
