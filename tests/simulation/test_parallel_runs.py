"""Runs on 1 to 4 ranks. Run as a script, this file plays all scenarios in one launch; the tests judge the files."""

import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from support.launch import run_python, run_script
from support.small_runs import ADAPTIVE, ENDLESS, assert_same_run, oval, run, status_of

from chns_petsc import Results

TIGHT = 1e-6
# A drop with noise on it, carried diagonally across the corner of a periodic box.
CORNER = {
    "boundary.x": "periodic",
    "boundary.y": "periodic",
    "initial.drops": [{"center": [1.35, 0.98], "radius": 0.3}],
    "initial.velocity": ["1.2", "1"],
    "initial.noise": 0.01,
    "initial.mean": -0.6,
    "time.end": 0.25,
}


def play(folder):
    from mpi4py import MPI

    from chns_petsc import Simulation

    world, outcomes = MPI.COMM_WORLD, {}
    one_and_three = world.Split(min(world.rank, 1))
    pair = world.Split(world.rank // 2)

    run(oval(), folder / "resumed-1", stop_at=8)
    if world.rank == 0:
        shutil.copytree(folder / "resumed-1", folder / "resumed-3")
    world.Barrier()
    run(None, folder / f"resumed-{one_and_three.size}", resume=True, comm=one_and_three)
    run(oval(CORNER), folder / "corner-4")
    if world.rank < 2:
        run(oval(CORNER), folder / "corner-2", comm=pair)
    else:
        run(oval(ADAPTIVE), folder / "adaptive-2", comm=pair, stop_at=15)
    world.Barrier()
    if world.rank > 0:
        run(None, folder / "adaptive-2", comm=one_and_three, resume=True)

    def on_rank_1(action):
        return lambda simulation: simulation.add_callback(lambda s: world.rank == 1 and action(s), at=[0.03])

    def bad_forcing(simulation):
        simulation.set_forcing(phi=lambda x, y, t: np.nan if world.rank == 2 and t > 0.035 else 0.0)

    preparations = {
        "signal": on_rank_1(lambda s: signal.raise_signal(signal.SIGUSR1)),
        "script": on_rank_1(Simulation.stop),
        "stop_file": on_rank_1(lambda s: (s.folder / "STOP").touch()),
        "callback": on_rank_1(lambda s: 1 / 0),
        "forcing": bad_forcing,
        "initial": lambda simulation: simulation.set_initial(lambda x, y: np.nan if world.rank == 3 else 0.0),
    }
    for name, prepare in preparations.items():
        try:
            with Simulation(oval(ENDLESS), folder / name, quiet=True) as simulation:
                prepare(simulation)
                outcome = [simulation.run().stop_reason, simulation.step_number]
        except Exception as error:
            outcome = [getattr(error, "exit_status", None), str(error)]
        outcomes[name] = world.gather(outcome)

    with Simulation(oval({"initial.phi": "x + 10 * y"}), quiet=True) as simulation:
        x, y = simulation.coordinates()
        np.testing.assert_array_equal(simulation.field("phi"), x + 10 * y)
        np.testing.assert_array_equal(simulation.gather("phi")[simulation.owned], x + 10 * y)
    if world.rank == 0:
        (folder / "outcomes.json").write_text(json.dumps(outcomes))
    Simulation(oval(), folder / "never-closed", quiet=True).step()


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parallel")
    run_script(Path(__file__), folder, ranks=4, timeout=400)
    return folder


def outcome(played, name):
    """What all ranks agree happened."""
    first, *others = json.loads((played / "outcomes.json").read_text())[name]
    assert others == [first] * 3
    return first


def test_resume_on_other_rank_counts(played, tmp_path):
    run(oval(), tmp_path)
    for ranks in (1, 3):
        assert_same_run(played / f"resumed-{ranks}", tmp_path, TIGHT)
        assert [segment["ranks"] for segment in status_of(played / f"resumed-{ranks}")["segments"]] == [4, ranks]


def test_adaptive_run_resumed_on_other_ranks_takes_the_same_steps(played, tmp_path):
    run(oval(ADAPTIVE), tmp_path)
    assert_same_run(played / "adaptive-2", tmp_path, 1e-3)


def test_drop_crosses_a_periodic_corner(played, tmp_path):
    serial = Results(run(oval(CORNER), tmp_path).folder)
    centroid = [serial.diagnostics[f"plus_centroid_{axis}"][-1] for axis in "xy"]
    assert centroid == pytest.approx([0.15, 0.13], abs=0.02)
    for ranks in (2, 4):
        assert_same_run(played / f"corner-{ranks}", tmp_path, TIGHT)
        np.testing.assert_allclose(
            Results(played / f"corner-{ranks}").diagnostics["mass"], -0.6 * 1.5 * 1.1, rtol=1e-13
        )


@pytest.mark.parametrize("reason", ["signal", "script", "stop_file"])
def test_request_on_one_rank_stops_all_at_the_same_step(played, reason):
    given_reason, step = outcome(played, reason)
    status = status_of(played / reason)
    assert (status["status"], status["stop_reason"], given_reason) == ("stopped", reason, reason)
    assert status["checkpoint_step"] == step >= 3


def test_callback_that_raises_on_one_rank(played):
    exit_status, message = outcome(played, "callback")
    assert exit_status == 1 and "rank 1" in message and "ZeroDivisionError" in message
    assert (status_of(played / "callback")["status"], Results(played / "callback").steps[-1]) == ("failed", 3)


def test_forcing_that_is_nan_on_one_rank(played):
    exit_status, message = outcome(played, "forcing")
    assert exit_status == 3 and "step 4" in message and "forcing" in message
    assert status_of(played / "forcing")["checkpoint_step"] == 3
    assert np.isfinite(Results(played / "forcing").field("phi")).all()


def test_simulation_that_is_never_closed_is_stored_at_exit(played):
    status = status_of(played / "never-closed")
    assert (status["status"], status["checkpoint_step"]) == ("stopped", 1)


def test_initial_data_that_are_bad_on_one_rank(played):
    assert outcome(played, "initial") == [2, "initial.phi: must be finite everywhere"]
    assert not (played / "initial").exists()


@pytest.mark.parametrize("then", ["None", "s.gather('phi')"], ids=["others go on", "others wait for it"])
def test_failure_on_one_rank_of_a_script_is_printed_once(tmp_path, then):
    script = f"""
from chns_petsc import Simulation
from support.small_runs import oval
with Simulation(oval(), quiet=True) as simulation:
    simulation.add_callback(lambda s: (1 / (s.comm.rank - 1), {then}), at=[0.02])
    simulation.run()
"""
    assert run_python("-c", script, ranks=3, status=1, timeout=90).output.count("ZeroDivisionError") == 1


if __name__ == "__main__":
    play(Path(sys.argv[1]))
