"""Drive a Model directly, and draw small random cases that mix every extension of the scheme."""

import contextlib

import numpy as np
import pytest
from mpi4py import MPI
from support.reference import with_last_faces

from chns_petsc import Simulation
from chns_petsc.case import Case
from chns_petsc.case.initial_data import sample_phi
from chns_petsc.physics.forcing import Sources
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.imposed import named_sides
from chns_petsc.stepping.stepper import Stepper

TIGHT = "-snes_atol 1e-13"
UNEVEN_STEPS = (1, 1, 0.7, 1.2)


class Driver:
    """A model, with whole arrays going in and out on every rank."""

    def __init__(self, case, comm):
        self.case, self.comm = case, comm
        self.grid = Grid(case, comm)
        self.model = Stepper(case, self.grid, Sources(case.forcing.velocity, case.forcing.phi))
        self.owned = tuple(slice(a, a + n) for a, n in zip(self.grid.start, self.grid.count, strict=True))[::-1]
        self.components = "uvw"[: self.grid.dim] if case.physics.flow else ""
        self.rows, self.attempts = [], []

    def start(self, phi=None, velocity=None):
        """From whole arrays, or else from the case's φ at rest."""
        phi = sample_phi(self.case, self.grid.coordinates()) if phi is None else phi[self.owned]
        self.rows.append(self.model.start(phi, velocity and [u[self.owned] for u in velocity]))
        return self.rows[-1]

    def spoil_scratch(self):
        """Nothing may rest on what it held. Deep in solids, where no kernel writes, it need only stay finite."""
        is_needed = self.grid.block.is_needed
        self.grid.scratch[...] = np.nan if is_needed is None else np.where(is_needed, np.nan, -37.0)

    def step(self, dt=None, safeguarded=False):
        self.spoil_scratch()
        attempt = self.model.attempt(dt or self.case.time.dt, safeguarded=safeguarded)
        assert attempt.converged, (self.model.step + 1, attempt)
        self.attempts.append(attempt)
        self.spoil_scratch()
        self.rows.append(self.model.accept())
        return self.rows[-1]

    def whole(self, block):
        array = np.zeros(self.grid.cells[::-1] + block.shape[self.grid.dim :])
        array[self.owned] = block
        return self.comm.allreduce(array)

    def field(self, name):
        return self.whole(self.model.fields([name])[name])

    def velocity(self):
        return with_last_faces([self.field(name) for name in self.components])

    def state(self):
        return {name: self.field(name) for name in ["phi", "mu", *self.components, *("p" if self.components else "")]}

    def assert_invariants(self):
        """The last step's energy law, mass and divergence, against the limits that the manual states."""
        row, model = self.rows[-1], self.model
        assert abs(row["energy_residual"]) <= 1e-8 * model.energy_scale, row
        assert row["mass_error"] <= 1e-12 * self.case.domain.volume, row
        assert row["max_divergence"] <= 1e-9 * model.speed_scale / self.grid.block.finest, row


@contextlib.contextmanager
def driven(case, comm=MPI.COMM_SELF):
    driver = Driver(case, comm)
    try:
        yield driver
    finally:
        driver.model.destroy()
        driver.grid.destroy()


def finish(case, *fields, comm=MPI.COMM_SELF):
    """The diagnostics of a whole run, and then some fields at its end."""
    with Simulation(case, comm=comm, quiet=True) as simulation:
        simulation.run()
        return simulation.diagnostics, *map(simulation.gather, fields)


def rough_data(case, seed):
    """φ and a velocity with no smoothness at all. φ passes ±1, so that the clipping of ρ and η counts."""
    random, shape = np.random.default_rng(seed), case.domain.cells[::-1]
    velocity = [random.uniform(-1, 1, shape) for _ in shape] if case.physics.flow else None
    return random.uniform(-1.1, 1.1, shape), velocity


def rough_run(case, seed, comm=MPI.COMM_SELF):
    with driven(case, comm) as driver:
        driver.start(*rough_data(case, seed))
        for factor in UNEVEN_STEPS:
            driver.step(factor * case.time.dt)
            driver.assert_invariants()
        return driver.state(), driver.rows


def assert_presets_agree(case, seed, presets, comm, fields, rel, abs):
    """With a tight direct solve on one rank. `rel` and `abs` are for the last row of diagnostics."""
    expected, rows = rough_run(case.replace({"solver.preset": "direct", "solver.options": TIGHT}), seed)
    for preset in presets:
        state, found = rough_run(case.replace({"solver.preset": preset}), seed, comm)
        assert_same_fields(state, expected, fields)
        assert found[-1] == pytest.approx(rows[-1], rel=rel, abs=abs, nan_ok=True)


def random_side(random, axis, dim, flow):
    side = {"type": str(random.choice(["no-slip", "free-slip"]))}
    if random.random() < 0.5:
        side["contact_angle"] = random.uniform(30, 150)
    if flow and side["type"] == "no-slip" and random.random() < 0.5:
        side["velocity"] = [0.0 if a == axis else random.uniform(-1, 1) for a in range(dim)]
    return side


def random_case(seed, cells=(5, 13)):
    """Even seeds are 2D and odd ones 3D. Every other choice is made independently of the rest."""
    random = np.random.default_rng(seed)
    dim, flow = 2 + seed % 2, bool(random.random() < 0.85)
    counts = random.integers(*cells, dim) if dim == 2 else random.integers(cells[0] - 1, cells[1] // 2 + 2, dim)
    counts[0] = max(counts[0], 6)  # room for three ranks
    size, origin = random.uniform(0.7, 1.4, dim), random.uniform(-1, 1, dim)

    def either(plain, extension):
        return extension if random.random() < 0.5 else plain

    def pair(value, decades):
        return either(value, {"plus": value, "minus": value * 10 ** random.uniform(-decades, decades)})

    boundary = {}
    for axis, name in enumerate("xyz"[:dim]):
        if random.random() < 0.3:
            boundary[name] = "periodic"
        else:
            boundary |= {f"{name}_{end}": random_side(random, axis, dim, flow) for end in ("min", "max")}
    physics = {
        "flow": flow,
        "epsilon": random.uniform(0.08, 0.2),
        "mobility": 10 ** random.uniform(-2, 0),
        "mobility_model": either("constant", "degenerate"),
        "capillarity": 10 ** random.uniform(-1, 1),
    }
    forcing = either({}, {"phi": "0.3 + sin(3 * x + t) * y"})
    if flow:
        physics |= {"density": pair(random.uniform(0.5, 2), 3), "viscosity": pair(10 ** random.uniform(-2, 0), 2)}
        physics |= either({}, {"gravity": random.uniform(-1, 1, dim).tolist()})
        forcing |= either({}, {"velocity": ["cos(2 * y + t)", "x * y - t", "sin(x + z)"][:dim]})
    probes = [{"name": f"at{n}", "position": (origin + size * random.random(dim)).tolist()} for n in range(3)]
    return Case.from_dict(
        {
            "domain": {"size": size.tolist(), "cells": counts.tolist(), "origin": origin.tolist()},
            "boundary": boundary,
            "physics": physics | {"viscosity_mixing": "linear", "gravity_model": "force", "mobility_floor": 0.0},
            "scheme": {"type": "cs-bdf2", "volume_correction": False},
            "initial": {"phi": "0.9 * sin(5 * x + 1) * cos(4 * y)" + (" * cos(3 * z)" if dim == 3 else "")},
            "forcing": forcing,
            "time": {"dt": 10 ** random.uniform(-3, -1), "end": 1.0},
            "output": {"probes": probes},
        }
    )


def case_with_options(seed):
    """A random case that also draws the scheme and the options of accuracy. Most have the high-resolution scheme."""
    case, random = random_case(seed), np.random.default_rng([seed, 1])
    changes = {
        "physics.viscosity_mixing": ["oriented", "linear", "harmonic"][seed % 3],
        "physics.mobility_floor": random.choice([0.0, 0.05]),
        "scheme.volume_correction": bool(random.random() < 0.5),
        "initial.saturate": bool(random.random() < 0.5),
    }
    if random.random() < 0.8:
        changes |= {"scheme.type": "high-resolution", "scheme.damping": random.choice([0.0, 0.03, 0.5, 1.0])}
    if (jump := abs(case.physics.density.half_jump)) and random.random() < 0.6:
        gravity = random.uniform(-1, 1, case.domain.dim)
        gravity *= min(0.2 * case.physics.capillarity / (jump * abs(gravity) @ case.domain.size), 1)  # φ shifts by 0.1
        changes |= {"physics.gravity_model": "potential", "physics.gravity": gravity.tolist()}
    elif random.random() < 0.6:
        changes |= {"physics.mobility_model": "anisotropic", "physics.mobility_along": random.choice([0.02, 0.3])}
    return case.replace(changes)


def case_with_lines(seed):
    """The same with friction on its contact lines, and hysteresis."""
    case, random = case_with_options(seed), np.random.default_rng([seed, 2])
    changes = {"physics.slip_length": random.choice([0.0, 1e-4, 1e-4])}
    for key, *_, side in named_sides(case):
        if side.type != "periodic":
            receding, advancing = sorted(random.uniform(30, 150, 2))
            hysteresis = {"contact_angle": {"advancing": advancing, "receding": receding}}
            wetting = [{}, {"line_friction": 0.3}, hysteresis][random.integers(3)]
            changes |= {f"{key}.{name}": value for name, value in wetting.items()}
    return case.replace(changes)


def stretched(case, seed):
    """On a stretched grid with about as many cells. ε is so wide that any data may cross them."""
    random, domain = np.random.default_rng([seed, 3]), case.domain
    starts = domain.origin + domain.size * random.uniform(0.0, 0.8, domain.dim)
    fine = {name: [start, start + 0.1] for name, start in zip("xyz", starts.tolist(), strict=False)}
    if seed % 3 == 0:
        del fine["xy"[seed % 2]]
    grid = {"cell_size": 0.06 if domain.dim == 2 else 0.09, "fine": fine, "growth": 1.3}
    return case.replace({"domain": grid, "physics.epsilon": 0.25})


def assert_same_fields(actual, expected, tolerance):
    """Each field within this share of its largest value, or of 1 if that is more."""
    for name, values in expected.items():
        np.testing.assert_allclose(actual[name], values, 0, tolerance * max(abs(values).max(), 1), err_msg=name)
