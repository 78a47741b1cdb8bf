"""Time to a given error beside Dedalus, on the periodic coalescence case that both can solve."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from launch import coalescence, measure, measure_peer
from report import Row, write_table

from chns_petsc.plotting.style import figure

END = 0.1
SETTINGS = {"M = 1, λ = 1": (1.0, 1.0), "M = 1e-3, λ = 100": (1e-3, 100.0)}
REFERENCE_CELLS, REFERENCE_DT = 192, 1.25e-4
# (cells a side, steps): each code on the grids that suit it.
PEER_RUNS = [(64, 50), (64, 200), (96, 50), (96, 100), (96, 200), (96, 400)]
OUR_RUNS = [(72, 15), (72, 25), (80, 35), (80, 50), (96, 50), (128, 100), (160, 140)]
OUR_SETTINGS = {"scheme__type": "high-resolution", "solver__tolerance": 1e-4}
ERRORS = (1e-2, 3.5e-3, 3e-3, 6e-4)


def sample(reference: np.ndarray, cells: int, offset: float) -> np.ndarray:
    """The Fourier series of a periodic field, at the points (i + offset) / cells."""
    size = len(reference)
    waves = np.exp(2j * np.pi * np.outer((np.arange(cells) + offset) / cells, np.fft.fftfreq(size, 1 / size)))
    return (waves @ np.fft.fft2(reference) @ waves.T).real / size**2


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) if np.isfinite(values).all() else np.inf


def _compare(mobility: float, capillarity: float, file: Path) -> tuple[list[tuple[str, int, int, float, float]], float]:
    """(code, cells, steps, seconds, error) of each run, and the size of the reference's own correction."""
    physics = {"mobility": mobility, "capillarity": capillarity}
    fine = []
    for dt in (REFERENCE_DT, 2 * REFERENCE_DT):
        measure_peer(REFERENCE_CELLS, dt, round(END / dt), file, **physics)
        fine.append(np.load(file))
    correction = (fine[0] - fine[1]) / 3  # Richardson's, for second order
    reference, runs = fine[0] + correction, []
    for cells, steps in PEER_RUNS:
        seconds = steps * measure_peer(cells, END / steps, steps, file, **physics)["seconds"]
        runs.append(("Dedalus", cells, steps, seconds, _rms(np.load(file) - sample(reference, cells, 0.0))))
    for cells, steps in OUR_RUNS:
        changes = {f"physics__{name}": value for name, value in physics.items()} | OUR_SETTINGS
        case = coalescence(
            cells, cells, boundary__x="periodic", boundary__y="periodic", time__dt=END / steps, **changes
        )
        seconds = steps * measure(case, steps, save=file)["seconds"]
        runs.append(("chns_petsc", cells, steps, seconds, _rms(np.load(file) - sample(reference, cells, 0.5))))
    return runs, _rms(correction)


def time_to_error(output: Path) -> Iterator[Row]:
    lines = []
    with tempfile.TemporaryDirectory() as folder, figure(output / "time_to_error.png", 1, 2) as (_, axes):
        for axis, (title, setting) in zip(axes, SETTINGS.items(), strict=True):
            runs, uncertainty = _compare(*setting, Path(folder, "phi.npy"))
            lines += [[title, code, str(n), str(steps), f"{t:.3g}", f"{e:.2e}"] for code, n, steps, t, e in runs]
            best = {}
            for code, marker in (("chns_petsc", "o"), ("Dedalus", "s")):
                own = [(seconds, error) for name, *_, seconds, error in runs if name == code]
                axis.loglog(*zip(*own, strict=True), marker, label=code)
                best[code] = [min((t for t, error in own if error <= limit), default=np.nan) for limit in ERRORS]
            axis.set(title=title, xlabel="seconds", ylabel=rf"RMS error of $\phi$ at $t$ = {END}")
            axis.legend()
            for limit, ours, theirs in zip(ERRORS, *best.values(), strict=True):
                detail = f"{ours:.3g} s against {theirs:.3g} s; the reference's correction is {uncertainty:.0e}"
                if np.isnan(theirs):
                    continue  # the peer never got there; the table shows how near it came
                yield Row(f"Time to an error of {limit:g}, {title}", theirs / ours, "times faster", 1.0, detail=detail)
    write_table(output / "time_to_error", ["Setting", "Code", "Cells a side", "Steps", "Seconds", "Error"], lines)
