"""A pressure boundary that only one of the fluids crosses."""

import numpy as np

from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.boundary_conditions.open_sides import PressureSide


class PorousPlate(PressureSide):
    """What crosses it has the φ of that fluid, in either direction, so none of the other is ever lost.

    The capillary force on its faces then resists a flow that would drain the film which `wetting.py` keeps on it.
    """

    pins_menisci = False

    def _find_resistance(self, phi: Array, speed: Array, tau: float) -> None:
        self._leaves[:] = False

    def _entering(self, phi: Array) -> Array:
        return np.asarray(self.outside)
