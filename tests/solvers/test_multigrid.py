from pathlib import Path

import pytest
from support.launch import run_script
from support.plans import axes_of

from chns_petsc.mesh.partition import Partition
from chns_petsc.solvers.multigrid.plan import plan_levels
from chns_petsc.solvers.multigrid.schedule import Schedule, Shape


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_ghosts_are_right_and_a_cycle_contracts_on_any_grid(ranks):
    run_script(Path(__file__).with_name("cycles.py"), ranks=ranks)


def test_the_phase_cycle_contracts_at_a_very_long_step_as_at_short_ones():
    run_script(Path(__file__).with_name("cycles.py"), "0.3")


@pytest.mark.parametrize("periodic", [False, True])
def test_a_cycle_on_64_ranks_exchanges_once_on_each_coarse_level(periodic):
    plans = plan_levels(Partition.even((512, 512), 64), axes_of((512, 512)), (periodic,) * 2, ghosts=3)
    waits = sum(plan.is_split or plan.gathers for plan in plans)
    assert Schedule(plans, Shape(len(plans) - 1, sweeps=2, plain_sweeps=0, visits=1)).exchanges == waits + 1
