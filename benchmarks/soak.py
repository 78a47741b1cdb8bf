"""Kill one run again and again, resume it on other rank counts, and compare it with an unbroken run.

    python benchmarks/soak.py [--kills 100] [--seed 0] [--max-ranks 4]

The case spends most of its time on frames and checkpoints, so that most kills land in a write.
Exits 1 if a stored frame or checkpoint is ever lost or unreadable, or if the two runs differ.
"""

import argparse
import json
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import h5py
import numpy as np

from chns_petsc import Results

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.launch import run_cli, start_cli

DT = 0.002
TOLERANCE = 1e-6
FIELDS = ("phi", "mu", "u", "v")
# The forcing keeps the drop moving, so that no steady state can hide a lost step.
CASE = f"""
domain = {{ size = [1.5, 1.1], cells = [30, 22] }}
physics = {{ epsilon = 0.06, mobility = 0.002, viscosity = 0.05, capillarity = 1.0 }}
initial = {{ drops = [{{ center = [0.7, 0.5], radius = 0.33 }}] }}
forcing = {{ velocity = ["8 * (y - 0.55) * cos(9 * t)", "0"] }}
time = {{ dt = {DT}, end = 1e6 }}
output = {{ fields_every = {2 * DT}, checkpoint_every = {3 * DT} }}
"""


def require(condition: bool, fault: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {fault}")


def progress(folder: Path) -> tuple[int, int]:
    """The number of launches that have written to the folder, and the step they have got to."""
    path = folder / "run.json"
    status = json.loads(path.read_text()) if path.exists() else {"segments": [], "step": 0}
    return len(status["segments"]), status["step"]


def kill_once(case: Path, folder: Path, ranks: int, chance: random.Random) -> None:
    """Of ten kills, one comes during the start, two as the launch reopens the files, and seven while it steps."""
    launches, step = progress(folder)
    with start_cli("run", case, "--output", folder, "--resume", "--quiet", ranks=ranks) as job:
        phase = chance.random()
        if phase < 0.1:
            time.sleep(chance.uniform(0, 1.5))
        elif phase < 0.3:
            job.wait_until(lambda: progress(folder)[0] > launches, timeout=600)
            time.sleep(chance.uniform(0, 0.03))
        else:
            job.wait_until(lambda: progress(folder)[1] > step + 3, timeout=600)
            time.sleep(chance.uniform(0, 0.3))
        job.kill()
        require("warning" not in (output := job.wait(status=-9).output), f"the resumed run complained:\n{output}")


def read_checkpoints(folder: Path) -> int:
    """Read both checkpoints in full, and return the newest step. The next launch verifies the checksums."""
    steps = [-1]
    for path in folder.glob("checkpoint*.h5"):
        with h5py.File(path, "r", locking=False) as file:
            steps.append(json.loads(file["manifest"][()])["scalars"]["row"]["step"])
            require(all(np.isfinite(array[...]).all() for array in file["arrays"].values()), f"{path} is damaged")
    return max(steps)


def read_frames(folder: Path, safe_step: int, seen: dict[int, bytes]) -> None:
    """Read every frame. Those up to the checkpoint must all be there, and never change again."""
    if not (folder / "fields.h5").exists():
        require(safe_step < 0, "fields.h5 is gone")
        return
    with h5py.File(folder / "fields.h5", "r", locking=False) as file:
        count = file.attrs["frames"]
        steps, values = file["step"][:count], np.hstack([file[name][:count] for name in ("phi", "mu")])
    require(np.array_equal(steps, 2 * np.arange(count)), "a frame is missing or repeated")
    require(2 * count > safe_step, "a frame from before the checkpoint is lost")
    require(bool(np.isfinite(values).all() and values.any(axis=2).all()), "a frame is not whole")
    for step, frame in zip(steps, values, strict=True):
        if step <= safe_step:
            require(seen.setdefault(step, frame.tobytes()) == frame.tobytes(), f"the frame of step {step} has changed")


def moment(folder: Path) -> str:
    """What the kill interrupted, judging by what it left."""
    if list(folder.glob(".checkpoint*.part")):
        return "writing a checkpoint"
    if (folder / "fields.h5").exists():
        with h5py.File(folder / "fields.h5", "r", locking=False) as file:
            if file.attrs["writing"]:
                return "writing a frame"
    return "elsewhere"


def largest_difference(broken: Results, unbroken: Results) -> float:
    require(np.array_equal(broken.steps, unbroken.steps), "the runs have different frames")
    require(np.array_equal(broken.diagnostics["time"], unbroken.diagnostics["time"]), "the runs have different rows")
    with h5py.File(broken.folder / "fields.h5") as ours, h5py.File(unbroken.folder / "fields.h5") as theirs:
        return max(float(np.abs(ours[name][...] - theirs[name][...]).max()) for name in FIELDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--max-ranks", type=int, default=4)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        case, folder, reference = Path(scratch, "soak.toml"), Path(scratch, "broken"), Path(scratch, "unbroken")
        case.write_text(CASE)
        safe_step, seen, moments = -1, {}, Counter()
        for kill in range(1, arguments.kills + 1):
            ranks = chance.randint(1, arguments.max_ranks)
            kill_once(case, folder, ranks, chance)
            require((step := read_checkpoints(folder)) >= safe_step, "a checkpoint is lost")
            safe_step = step
            read_frames(folder, safe_step, seen)
            moments[moment(folder)] += 1
            print(f"kill {kill}: {ranks} ranks, checkpoint at step {safe_step}, {moment(folder)}", flush=True)

        end = ("--end", round((safe_step + 10) * DT, 9), "--quiet")
        run_cli("run", case, "--output", folder, "--resume", *end, ranks=2)
        run_cli("run", case, "--output", reference, "--set", "output.checkpoint_every=", *end, timeout=1800)
        difference = largest_difference(Results(folder), Results(reference))
        print(f"{arguments.kills} kills over {safe_step + 10} steps: {dict(moments)}")
        print(f"largest difference from the unbroken run, over all frames of {', '.join(FIELDS)}: {difference:.1e}")
        require(difference <= TOLERANCE, f"that is above {TOLERANCE:g}")


if __name__ == "__main__":
    main()
