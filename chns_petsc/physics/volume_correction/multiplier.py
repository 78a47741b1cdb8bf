"""Two ways to keep a curved interface from dissolving in the fluids beside it.

Curvature asks for a μ of σ times itself over 2 λ, which shifts φ in both fluids by half of that. The shift can be given
at the start. Or the volume correction tilts the double well by −β (φ − φ³ / 3), which leaves the wells at ±1 and
takes up the mean curvature in their place. Its work, λ β times the change of ∫ (φ − φ³ / 3), is booked as input.
"""

from collections.abc import Sequence

import numpy as np

from chns_petsc.backend.compile import bind
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.cahn_hilliard.free_energy import saturation
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.sections.fluids import Physics

SUMS = ("weighted_mu", "weight", "weight2", "dissolved", "swept")
PURE = 0.9  # the |φ| at which a fluid begins
LARGEST_TILT = 0.4  # the wells are lost at 1
GAIN = 0.3  # the share of the misfit that one step takes out
FEEDBACK = 2.0  # the mean μ that is asked for, for each width of the interface that has dissolved


def step_gain(physics: Physics, dt: float) -> float:
    """Less once a step spreads the shift beyond the interface. All that fluid then answers β, and would overshoot."""
    mobility = physics.mobility * (physics.mobility_floor if physics.mobility_model == "degenerate" else 1.0)
    return GAIN / max(mobility * dt / physics.epsilon**2, 1.0)


class Saturation:
    def __init__(self, grid: Grid, epsilon: float) -> None:
        self._grid = grid
        self._sums = bind(saturation, grid.block.mesh, grid.geometry.cut_metrics.volume)
        # As much as a speck of interface weighs, so that none at all asks for nothing.
        self._least_weight = epsilon * grid.geometry.volume / (10.0 * max(grid.geometry.size))

    def measure(self, new: Array, now: Array, before: Array) -> Sequence[float]:
        """This rank's SUMS, in units of a plain cell's volume."""
        _, _, phi, mu, _ = self._grid.unknowns.rows
        return self._sums(new[phi], new[mu], now[phi], before[phi])

    def totals(self, state: Array) -> dict[str, float]:
        sums = self._grid.geometry.unit_volume * self._grid.reduce(list(self.measure(state, state, state)))
        return dict(zip(SUMS, sums.tolist(), strict=True))

    def saturate(self, state: Array) -> None:
        """Shift both fluids to the interface's μ, and leave φ = 0 where it is. A mixture has no fluid to shift."""
        grid, s, (_, _, phi, mu, _) = self._grid, self.totals(state), self._grid.unknowns.rows
        square = state[phi] ** 2
        pure = np.maximum(square - PURE**2, 0.0)
        pure_mu, weight = grid.reduce([grid.geometry.inner(pure, q) for q in (state[mu], np.ones_like(pure))])
        if weight and s["weight"]:
            state[phi] += 0.5 * (s["weighted_mu"] / s["weight"] - pure_mu / weight) * np.minimum(square, 1.0)

    def next_tilt(self, beta: float, s: dict[str, float], lost: float, gain: float = GAIN) -> float:
        """The β that brings the interface's mean μ to zero, or as far below as will win back what is `lost`."""
        beta += gain * (s["weighted_mu"] + FEEDBACK * lost) / max(s["weight2"], self._least_weight)
        return min(max(beta, -LARGEST_TILT), LARGEST_TILT)
