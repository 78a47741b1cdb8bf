"""The coalescence case in Dedalus 3, made periodic: Fourier modes, 3/2 dealiasing, stabilised semi-implicit SBDF2.

It runs in an environment of its own. The form is the cheapest we found: μ is eliminated, and the capillary force is
−λ ε² Δφ ∇φ, since the rest of it is a gradient. It computes no diagnostics and writes nothing while it is timed.
"""

import json
import logging
import sys
import time

import dedalus.public as d3
import numpy as np

EPSILON, VISCOSITY, STABILISATION = 0.01, 0.01, 2.0


def main(cells: int, dt: float, steps: int, save: str | None, mobility: float = 1.0, capillarity: float = 1.0) -> None:
    logging.disable(logging.INFO)
    coordinates = d3.CartesianCoordinates("x", "y")
    distributor = d3.Distributor(coordinates, dtype=np.float64)
    bases = [d3.RealFourier(coordinates[name], size=cells, bounds=(0, 1), dealias=3 / 2) for name in "xy"]
    phi, p = (distributor.Field(name=name, bases=bases) for name in ("phi", "p"))
    u = distributor.VectorField(coordinates, name="u", bases=bases)
    gauge = distributor.Field(name="gauge")
    constants = {"M": mobility, "lam": capillarity, "eps2": EPSILON**2, "eta": VISCOSITY, "S": STABILISATION}
    problem = d3.IVP([phi, u, p, gauge], namespace={**constants, "grad_phi": d3.grad(phi)})
    problem.add_equation("dt(phi) + M*eps2*lap(lap(phi)) - M*S*lap(phi) = M*lap(phi*(phi*phi - (1 + S))) - u@grad_phi")
    problem.add_equation("dt(u) + grad(p) - eta*lap(u) = -u@grad(u) - lam*eps2*lap(phi)*grad_phi")
    problem.add_equation("div(u) + gauge = 0")
    problem.add_equation("integ(p) = 0")
    solver = problem.build_solver(d3.SBDF2)

    x, y = distributor.local_grids(*bases)
    phi["g"] = 1 + sum(np.tanh((0.15 - np.hypot(x - a, y - 0.5)) / (np.sqrt(2) * EPSILON)) for a in (0.35, 0.65))
    set_up_steps = 2  # they plan the transforms and factorise the matrices
    for _ in range(set_up_steps):
        solver.step(dt)
    began = time.perf_counter()
    for _ in range(steps - set_up_steps):
        solver.step(dt)
    seconds = (time.perf_counter() - began) / (steps - set_up_steps)
    phi.change_scales(1)
    if save:
        np.save(save, phi["g"].T)
    print("RESULT", json.dumps({"seconds": seconds, "finite": bool(np.isfinite(phi["g"]).all())}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
