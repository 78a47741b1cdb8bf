"""The momentum equations of chosen faces, fixed ones included."""

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.block import Block
from chns_petsc.mesh.stencil import Array, plain_packing
from chns_petsc.physics.coefficients import Coefficients
from chns_petsc.physics.equations import apply_equations
from chns_petsc.physics.process import Step


def density_on_faces(block: Block, coeffs: Coefficients, faces: Array, axis: int) -> Array:
    heaviness = np.broadcast_to(coeffs.heaviness, block.size)
    mean = 0.5 * (heaviness[faces] + heaviness[faces - block.strides[axis]])
    return np.asarray(coeffs.density_mean + coeffs.density_jump * mean)


class MomentumResidual:
    def __init__(self, block: Block, lines: list[Array], axis: int) -> None:
        self._block, self._axis, self.faces = block, axis, block.indices(lines)
        self._apply, self._line = bind(apply_equations, block.mesh_over(lines)), np.zeros(lines[0].size)
        self._packing = plain_packing(np.arange(self.faces.size), lines[0].size, axis)

    def __call__(self, step: Step) -> Array:
        """What they leave over at the new level, for each volume."""
        coeffs, out = step.coeffs, np.zeros(self.faces.size)
        self._apply(coeffs, step.equations, step.new, True, self._line, out, self._packing)
        if coeffs.density_jump:
            out *= np.sqrt(density_on_faces(self._block, coeffs, self.faces, self._axis) / coeffs.density_mean)
        return out / step.equations.scales[self._axis]
