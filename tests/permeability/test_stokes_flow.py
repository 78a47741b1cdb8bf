"""The permeability against analysis, and against runs."""

import math
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support.launch import run_script

from chns_petsc import Case, Simulation
from chns_petsc.errors import InputError
from chns_petsc.permeability.measurement import measure
from chns_petsc.permeability.sample import Sample

POST = "0.21 - hypot(x - 0.6, y - 0.45)"
PLATE = "min(0.001 - abs(y - 0.78), x - 0.5)"


def box(size, cells, shape=None, boundary=None, **domain):
    tables = {"domain": {"size": size, "cells": cells, **domain}, "boundary": boundary or {}, "time": {"end": 0}}
    solids = [{"name": "rock", "shape": shape}] if shape else []
    return Case.from_dict(tables | {"solids": solids, "physics": {"viscosity": 3.0}})


def found(case, axis=None):
    return measure(Sample(case, axis, MPI.COMM_SELF), MPI.COMM_SELF)


def duct(a, b):
    """The mean velocity under a unit force, for η = 1."""
    series = sum(math.tanh(n * math.pi * a / (2 * b)) / n**5 for n in range(1, 99, 2))
    return b**2 / 12 * (1 - 192 * b / (math.pi**5 * a) * series)


@pytest.mark.parametrize("ends", ["no-slip", "periodic"])
@pytest.mark.parametrize(
    ("walls", "exact"),
    [({}, 2**2 / 12), ({"y_max": "free-slip"}, 2**2 / 3), ({"y": {"slip_length": 0.3}}, 2**2 / 12 + 0.3)],
)
def test_a_channel_between_the_walls_of_the_box(ends, walls, exact):
    result = found(box([0.7, 2], [5, 37], boundary={"x": ends, **walls}))
    assert result.permeability == pytest.approx(exact, rel=0.002)
    assert result.porosity == result.connected_porosity == pytest.approx(1)


def test_a_duct_along_z_in_metres():
    shape = "max(abs(x - 5e-6) - 4.1e-6, abs(y - 4e-6) - 2.9e-6)"
    result = found(box([10e-6, 8e-6, 3e-6], [23, 19, 3], shape), "z")
    porosity = 8.2 * 5.8 / 80
    assert result.porosity == pytest.approx(porosity, rel=0.005)
    assert result.permeability / (porosity * duct(8.2e-6, 5.8e-6)) == pytest.approx(1, rel=0.01)


def test_a_pipe_flows_along_its_axis_by_default():
    result = found(box([1, 0.4], [29, 4], "x - 0.8", coordinates="axisymmetric"))
    assert result.porosity == pytest.approx(0.64, rel=0.002)
    assert result.permeability == pytest.approx(0.64 * 0.8**2 / 8, rel=0.005)


def test_a_slanted_periodic_slit_passes_the_part_of_the_force_along_it():
    result = found(box([1, 1], [41, 38], "sin(2 * pi * (x - y))", {"x": "periodic", "y": "periodic"}))
    assert result.permeability == pytest.approx(0.5 * (0.5 / math.sqrt(2)) ** 2 / 12 / 2, rel=0.01)


@pytest.mark.parametrize("ends", ["no-slip", "periodic"])
def test_sealed_pores_and_dead_ends_add_porosity_and_no_flow(ends):
    others = "hypot((x + 0.375) % 0.75 - 0.375, y - 0.75) - 0.15"  # one in the middle, and a half at each end
    result = found(box([1.5, 1], [60, 40], f"min(abs(y - 0.3) - 0.2, {others})", {"x": ends}))
    assert result.connected_porosity == pytest.approx(0.4, abs=0.001)
    assert result.porosity == pytest.approx(0.4 + 2 * math.pi * 0.15**2 / 1.5, abs=0.001)
    assert result.permeability == pytest.approx(0.4**3 / 12, rel=0.002)


@pytest.mark.parametrize("ends", ["no-slip", "periodic"])
def test_a_plate_thinner_than_a_cell_stops_the_flow(ends):
    result = found(box([1, 1], [11, 7], "0.001 - abs(x - 0.52)", {"x": ends}))
    assert (result.permeability, result.connected_porosity) == (0, 0)


def test_a_throat_that_all_but_stops_the_flow_is_solved_as_accurately():
    """Its ends add about 0.85 of its width to its length: 32 / (12 π), by Roscoe's flow through a slot."""
    result = found(box([1, 0.3], [200, 60], "min(0.3 - abs(x - 0.5), abs(y - 0.15) - 0.01)"))
    assert result.permeability == pytest.approx(0.02**3 / 12 / (0.6 + 0.85 * 0.02) / 0.3, rel=0.02)


def test_a_solid_outside_the_box_is_no_resistance():
    with pytest.raises(InputError, match="nothing on this grid resists"):
        found(box([1, 1], [6, 5], "y - 5", {"y": "free-slip"}))


@pytest.mark.parametrize(
    ("axis", "shape", "walls", "domain"),
    [
        ("x", f"max(max({POST}, {PLATE}), 0.2 - hypot(x, y))", {"slip_length": "0.1 * x"}, {}),
        ("y", f"max({POST}, 0.15 - hypot(x, y - 0.8))", "no-slip", {"coordinates": "axisymmetric"}),
    ],
    ids=["planar", "axisymmetric"],
)
def test_a_run_has_the_same_flow_rate(axis, shape, walls, domain):
    ends = {f"{axis}_min": {"type": "pressure", "pressure": 2.0}, f"{axis}_max": {"type": "pressure", "pressure": 0.0}}
    case = box([1.3, 1], [21, 18], shape, ends | {"y_max" if axis == "x" else "x_max": walls}, **domain)
    case = case.replace({"physics.density": 1e-6, "time.dt": 1, "time.end": 1})
    with Simulation(case, comm=MPI.COMM_SELF, quiet=True) as simulation:
        simulation.run()
        flow = simulation.diagnostics[f"{axis}_max_flow"][-1]
    length = case.domain.size["xy".index(axis)]
    assert found(case, axis).permeability == pytest.approx(
        flow * 3.0 * length**2 / (2.0 * case.domain.volume), rel=1e-5
    )


def cases_for_ranks():
    ball = "0.3 - sqrt((x - 0.2)^2 + (y - 0.5)^2 + (z - 0.1)^2)"
    yield box([1.1, 1, 0.8], [5, 4, 7], ball, {"x": "periodic", "z": "periodic"}), "z"
    yield box([1.3, 1], [17, 5], POST), "x"
    yield box([1.3, 1], [7, 16], f"max({POST}, y - 0.31)", {"x": "periodic"}), "x"  # a rank with no pores
    yield box([1.3, 1], [29, 7], "0.1 - abs(x - 1)"), "x"
    yield box([1, 1], [3, 5]), "x"  # with no room for a third rank


def test_three_ranks_find_what_one_does():
    script = """
        import runpy, sys
        from mpi4py import MPI
        tests, world = runpy.run_path(sys.argv[1]), MPI.COMM_WORLD
        for case, axis in tests["cases_for_ranks"]():
            result = tests["measure"](tests["Sample"](case, axis, world), world)
            if world.rank == 2:
                print(result.porosity, result.connected_porosity, result.permeability)
    """
    printed = np.loadtxt(run_script(script, Path(__file__), ranks=3).stdout.splitlines())
    alone = [found(*it) for it in cases_for_ranks()]
    assert printed == pytest.approx(np.array([[it.porosity, it.connected_porosity, it.permeability] for it in alone]))
    assert np.count_nonzero(printed[:, 2]) == 4
