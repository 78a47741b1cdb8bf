"""What a user waits for, from launch to exit: Hysing's answer, and the first compiling."""

import csv
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from launch import launch_to_exit
from report import Row

from chns_petsc.verification.two_fluids.bubbles import CIRCULARITY, HEAVY, HEIGHT, VELOCITY

ROUNDS = 3


def _worst_error(folder: Path) -> float:
    """The case has half of the bubble, whose circularity is therefore √(2π area) / arc."""
    with (folder / "diagnostics.csv").open() as file:
        rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    found = (
        max(row["plus_velocity_y"] for row in rows),
        rows[-1]["plus_centroid_y"],
        min((math.tau * row["plus_volume"]) ** 0.5 / row["interface_area"] for row in rows),
    )
    published = (HEAVY.figures[name].value for name in (VELOCITY, HEIGHT, CIRCULARITY))
    return max(abs(ours / theirs - 1) for ours, theirs in zip(found, published, strict=True))


def hysing(output: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        launch_to_exit(Path(folder), "rising-bubble-auto", "--end", "0.02")  # fills the caches
        seconds, run = min(launch_to_exit(Path(folder), "rising-bubble-auto") for _ in range(ROUNDS))
        error = _worst_error(run)
    yield Row('Hysing\'s case 1 with "auto", worst of three figures', 100 * error, "% off", at_most=0.5)
    yield Row("Its time from launch to exit", seconds, "s")


def _compiling(case: str, end: str) -> float:
    """What a short run takes longer with an empty kernel cache than with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": os.path.join(folder, "kernels")}
        launch_to_exit(Path(folder), case, "--dry-run")
        cold, warm = (launch_to_exit(Path(folder), case, "--end", end, **cache)[0] for _ in range(2))
    return cold - warm


def compiling(output: Path) -> Iterator[Row]:
    for case in ("coalescence", "rising-bubble-auto"):
        yield Row(f"Compiling for `{case}`", _compiling(case, "0.01"), "s", at_most=25)
