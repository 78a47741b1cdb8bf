"""The theory behind the benchmarks about an axis and with open sides, and that they can miss.

Their small versions run with those of the other benchmarks.
"""

import math

import pytest
from mpi4py import MPI
from scipy.special import i0, i1, k0, k1
from support.checks import run_small

from chns_petsc.verification.check import Request, case_file
from chns_petsc.verification.two_fluids import capillary_rise, film
from chns_petsc.verification.two_fluids.tomotika import growth_rate


def test_tomotika_tends_to_the_rate_of_two_inviscid_fluids():
    k, outside = 0.7, 0.5
    inviscid = math.sqrt(k * (1 - k * k) / (i0(k) / i1(k) + outside * k0(k) / k1(k)))
    assert growth_rate(k, (1, 1e-8), (outside, 1e-8), tube=30) == pytest.approx(inviscid, rel=1e-3)


def test_tomotika_tends_to_rayleighs_rate_of_a_very_viscous_thread():
    k, viscosity = 0.7, 30.0
    viscous = (1 - k * k) / (2 * viscosity * ((k * i0(k) / i1(k)) ** 2 - 1 - k * k))
    assert growth_rate(k, (1, viscosity), (1e-6, 1e-6), tube=30) == pytest.approx(viscous, rel=1e-3)


def test_the_formulas_give_the_published_figures():
    assert capillary_rise.height_at_rest(case_file("capillary_rise")) == pytest.approx(0.01916, abs=1e-5)
    # From V. Sanjay's finite elements, which the fit follows to 1.4%.
    assert [film.thickness(0.1), film.thickness(0.2)] == pytest.approx([0.167, 0.215], rel=0.014)


@pytest.mark.parametrize(
    ("name", "cells"), [("rayleigh-plateau", 5), ("lamb-drop", 8), ("capillary-rise", 3), ("taylor-drop", 4)]
)
def test_a_grid_that_is_too_coarse_misses(name, cells):
    assert not run_small(name, (cells,)).passed


def test_a_film_that_the_bubble_did_not_lay_down_misses():
    assert not run_small("tube-film", (16,), {"time.end": 1.0}).passed


def test_a_drop_that_is_squirted_out_or_still_there_misses():
    report = run_small("leaving-drop", (5,), {"boundary.y_max": "pressure", "time.end": 0.4})
    missed = {finding.name for finding in report.findings if not finding.passed}
    assert {"planar, Ca = 0.02: stray speed", "planar, Ca = 1: share of a cell left behind"} <= missed


def test_a_drop_that_leaves_takes_no_volume_from_the_next():
    drops = [{"center": [0, height], "radius": 0.25} for height in (0.5, 1.5)]
    changes = {"domain.size": [0.5, 2.0], "domain.cells": [16, 64], "initial.drops": drops, "time.end": 1.0}
    case = case_file("leaving", changes | {"domain.coordinates": "axisymmetric"}, Ca=0.1)
    volumes = Request(MPI.COMM_SELF).run(case).rows["plus_volume"]
    assert volumes[-1] == pytest.approx(volumes[0] / 2, rel=0.01)
