"""Whether the grid resolves the layer through which a scalar passes from one fluid to the other."""

import math
import operator

from chns_petsc.case import Case
from chns_petsc.schema.sections.scalars import Scalar
from chns_petsc.stepping.stepper import Row

LEAST_CELLS = 3.0  # in the layer. With so many, a bubble loses its gas 9% too fast
THINNED = 1.4  # how much thinner than by diffusion alone a layer is, once the flow holds it
LEAST_CONTRAST = 0.05  # between the two fluids' means, over the larger


def only_exchanges(scalar: Scalar) -> bool:
    """Whether all that one fluid loses of it goes to the other, so that this tells the layer's thickness."""
    is_fed = scalar.on_interface or scalar.source or scalar.boundary
    return not is_fed and min(*scalar.capacity, *scalar.diffusivity) > 0


class BoundaryLayer:
    """The layer is C κ Δ A / rate thick, for the difference Δ of the means. Every layer starts out thin."""

    def __init__(self, case: Case, scalar: Scalar, volume: float) -> None:
        self._scalar, self._volume, self._width = scalar, volume, case.domain.resolution
        fluids = zip(scalar.capacity, scalar.diffusivity, strict=True)
        self._capacity, self._diffusivity = min(fluids, key=lambda it: it[0] ** 2 * it[1])  # the one that resists more
        self._last: tuple[float, float] | None = None  # the time, and the difference of the means

    def __call__(self, row: Row) -> str | None:
        scalar, time, area = self._scalar, row["time"], row["interface_area"]
        volumes = row["plus_volume"], self._volume - row["plus_volume"]
        plus, minus = map(operator.mul, scalar.capacity, volumes)
        if min(plus, minus, area) <= 0.0:
            return None
        total, inside, mean = (row[f"{scalar.name}_{part}"] for part in ("total", "plus_total", "plus_mean"))
        means = mean, (total - inside) / minus
        contrast = abs(means[0] - means[1])
        # Over a good part of the run, since the measured volumes waver from step to step.
        if self._last and time < 1.5 * self._last[0]:
            return None
        last, self._last = self._last, (time, contrast)
        if not last or not LEAST_CONTRAST * max(map(abs, means)) < contrast < last[1]:
            return None
        rate = math.log(last[1] / contrast) / (time - last[0])
        layer = self._capacity * self._diffusivity * area * (1.0 / plus + 1.0 / minus) / rate
        least, unstirred = LEAST_CELLS * self._width, math.sqrt(math.pi * self._diffusivity * (time + last[0]) / 2)
        diameter = 6.0 * min(volumes) / area  # which the flow must pass
        if layer > min(least, unstirred / THINNED) or row["max_speed"] * last[0] < diameter:
            return None
        return (
            f"at t = {time:.4g}, the scalar {scalar.name} crosses the interface through a boundary layer of only "
            f"{layer / self._width:.2g} cells, so it is exchanged too fast. Use more cells: the error is about 30% "
            "with 1.5 of them in the layer, 10% with 3, and 3% with 6"
        )
