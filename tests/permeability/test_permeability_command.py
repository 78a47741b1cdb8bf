"""The command, as users type it."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from petsc4py import PETSc
from PIL import Image
from support.launch import run_cli

from chns_petsc.cli import permeability
from chns_petsc.cli.main import main
from chns_petsc.cli.sample_options import read_voxel

SLIT = np.ones((21, 5), dtype=np.uint8)  # indexed [y, x]
SLIT[6:15] = 0
POROSITY, K = 9 / 21, 9**3 / 12 / 21  # in voxels


@pytest.fixture
def typed(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, and gives what it stored and what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(permeability, "start_petsc", lambda words: PETSc.Options().insertString(" ".join(words)))
    np.save("slit.npy", SLIT)
    Path("walls.toml").write_text("[domain]\nsize = [1, 3]\ncells = [4, 30]\n")

    def run(text, status=0):
        before, words = set(PETSc.Options().getAll()), ["permeability", *shlex.split(text)]
        try:
            assert main(words + ["--output", "out"] * ("--output" not in words)) == status
        finally:
            for option in set(PETSc.Options().getAll()) - before:
                PETSc.Options().delValue(option)
        stored = Path("out/permeability.json")
        return json.loads(stored.read_text()) if stored.exists() else None, capsys.readouterr()

    return run


def test_a_stretched_case_is_refused_with_the_cells_that_serve(typed):
    Path("far.toml").write_text("[domain]\nsize = [1, 3]\ncell_size = 0.125\nfine = { y = [0, 1] }\n")
    stored, printed = typed("far.toml", status=2)
    assert stored is None and "domain.fine" in printed.err and "--cells 8 24" in printed.err
    assert typed("far.toml --cells 8 24")[0]["cells"] == [8, 24]


def test_a_scan_on_two_ranks(tmp_path):
    np.savez_compressed(tmp_path / "rock.npz", pore=SLIT == 0, voxel_size=2e-6, credit="nobody")
    words = "permeability", "rock.npz", "--voxel", "2", "µm", "--invert", "-permeability_ksp_converged_reason"
    printed = run_cli(*words, ranks=2, cwd=tmp_path)
    (path,) = tmp_path.glob("results/rock-permeability-*/permeability.json")
    stored = json.loads(path.read_text())
    assert stored["porosity"] == pytest.approx(POROSITY, rel=0.002)
    assert stored["permeability"] / (K * 4e-12) == pytest.approx(1, rel=0.01)
    assert stored["millidarcy"] == pytest.approx(K * 4e3 / 0.98692, rel=0.01)
    assert (stored["format_version"], stored["axis"], stored["cells"], stored["warnings"]) == (1, "x", [5, 21], [])
    assert printed.stdout.count(f"permeability  {stored['permeability']:.5g}") == 1
    assert "iteration 1" in printed.stdout and "CONVERGED_RTOL" in printed.stdout


def test_every_format_gives_the_same(typed):
    stack = np.pad([SLIT[:, :4]] * 5, [(1, 1), (0, 0), (0, 0)], constant_values=1)
    np.save("turned.npy", stack.T)
    np.savez("two.npz", other=1 - stack, rock=3 * stack)
    stack.astype(">u2").tofile("stack.raw")
    tifffile.imwrite("grey.tif", 200 * stack + np.arange(4, dtype=np.uint8), photometric="minisblack")
    Path("slices").mkdir()
    for z, layer in enumerate(stack):
        Image.fromarray(255 * layer).save(f"slices/s{z}.png")
    raw = "stack.raw --shape-in-file 7 21 4 --dtype >u2"
    scans = "slices", "turned.npy --axes xyz", "two.npz --array rock --labels 3", raw, "grey.tif --threshold 100"
    first, *others = (typed(f"{scan} --voxel 1")[0] for scan in scans)
    assert first["cells"] == [4, 21, 7] and first["millidarcy"] is None
    assert first["permeability"] == pytest.approx(POROSITY * 5 / 7 * 0.0545 * 5**2, rel=0.06)  # a duct of 9 by 5 voxels
    assert [it["permeability"] for it in others] == pytest.approx([first["permeability"]] * 4)


def test_unequal_voxels_and_other_cells(typed):
    stored, _ = typed("slit.npy --voxel 3 2 --cells 7 42")
    assert (stored["size"], stored["cells"]) == ([15, 42], [7, 42])
    assert stored["permeability"] == pytest.approx(4 * K, rel=0.01)


@pytest.mark.parametrize("text", ["5e-6", "5um", "5 µm", "5 μm", "5UM", ".005mm", "5000nm", "5 microns", "5x5 um"])
def test_voxel_sizes(text):
    assert [length * 1e6 for length in read_voxel(text.split()).lengths] == pytest.approx([5] * (1 + ("x" in text)))


def test_a_case_needs_no_fluid_and_its_open_sides_are_sealed(typed):
    stored, _ = typed("walls.toml")
    assert stored["permeability"] == pytest.approx(3**2 / 12, rel=0.003)
    assert typed("walls.toml --set boundary.y=outflow")[0]["permeability"] == stored["permeability"]
    assert typed("cavity --cells 40 3 --axis y")[0]["permeability"] == pytest.approx(1 / 12, rel=0.002)


def test_no_path_gives_zero_and_says_so(typed):
    stored, _ = typed("slit.npy --voxel 1 --axis y")
    assert (stored["permeability"], stored["connected_porosity"]) == (0, 0)
    assert stored["porosity"] == pytest.approx(POROSITY, rel=0.002)
    assert "no path" in stored["warnings"][0]


def test_a_high_porosity_points_to_invert(typed):
    np.save("pores.npy", SLIT == 0)
    assert "add --invert" in typed("pores.npy --voxel 1")[0]["warnings"][0]
    assert "leave out --invert" in typed("slit.npy --voxel 1 --invert")[0]["warnings"][0]


def test_earlier_files_are_kept(typed):
    Path("out").mkdir()
    Path("out/permeability.json").write_text('"mine"')
    first, _ = typed("walls.toml")
    typed("slit.npy --voxel 1")
    assert [json.loads(Path(f"out/permeability.kept-{n}.json").read_text()) for n in (1, 2)] == ["mine", first]


def test_petsc_options(typed):
    stored, _ = typed("walls.toml -permeability_ksp_rtol 1e-9 -permeability_velocity_pc_type icc -ksp_monitor")
    assert stored["residual"] < 1e-7
    assert re.search("not read -ksp_monitor. .* start with -permeability_", stored["warnings"][0])


@pytest.mark.parametrize("options", ["-permeability_ksp_max_it 2", "-permeability_ksp_type preonly"])
def test_a_flow_that_has_not_converged_is_no_result(typed, options):
    stored, printed = typed(f"slit.npy --voxel 1 {options}", status=3)
    assert stored is None and "has not converged" in printed.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slit.npy", "--voxel: is missing"),
        ("slit.npy --voxel 0", "--voxel: must be a length above 0"),
        ("slit.npy --voxel -1e-6", "--voxel: must be a length above 0"),
        ("slit.npy --voxel 5,3um", "decimals take a point"),
        ("slit.npy --voxel 5um 3", "--voxel: must be"),
        ("slit.npy --voxel 1 1 1", "one for each of the 2 axes"),
        ("slit.npy --voxel 1 --axis z", "--axis: slit is 2D"),
        ("slit.npy --voxel 1 --axes zyx", '--axes: must be "yx"'),
        ("slit.npy --voxel 1 --threshold 7", "Try --threshold 0.5"),
        ("slit.npy --voxel 1 --dtype uint8", "error: --shape-in-file: is missing"),
        ("slit.npy --voxel 1 --cells 5 1", "error: --cells: must be a whole number"),
        ("slit.npy --voxel 1 --cells 900000 900000", "of memory"),
        ("slit.npy --voxel 1 --labels 0 1", "all its voxels are solid"),
        ("slit.npy --voxel 1 --set boundary.y=periodic", "--set: is for a case"),
        ("slit.npy --voxel 1 --output slit.npy", "can't be made a folder"),
        ("slit.npy --voxel 1 -permeability_ksp_type none-such", "PETSc can't use"),
        ("slit.npy -voxel 1", "did you mean --voxel"),
        ("absent.npy --voxel 1", "No such file"),
        ("walls.toml --voxel 1", "--voxel: is for a scan"),
        ("walls.toml --set boundary.y=periodic", "nothing resists the flow"),
        ("walls.toml --set domain.coordinates=axisymmetric --axis x", "x is the radius"),
    ],
)
def test_bad_input_is_refused_before_any_work(typed, text, message):
    assert message in typed(text, status=2)[1].err
    assert not Path("out").exists()
