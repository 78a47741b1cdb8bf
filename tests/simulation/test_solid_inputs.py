"""Solids as users give them: dirty images, each kind of file, and mistakes."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from support.launch import run_script
from support.rocks import INFLOW, ONE_FLUID, POST, case_file, channel, post, saved
from support.small_runs import run
from support.studies import study, table

from chns_petsc import Case, InputError, Results, Simulation
from chns_petsc.cli import run as run_command
from chns_petsc.cli.main import main
from chns_petsc.simulation import solid_source
from chns_petsc.simulation.memory import memory_needed

SLOT = "min(0.4 - abs(x - 1.5), abs(y - 1.1) - 0.11)"  # 2.2 cells wide, where the interface is 3.3


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, caplog):
    """Runs `run WORDS` in this process, and gives its exit status and all its messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_command, "start_petsc", lambda words: None)

    def typed(*words):
        caplog.clear()
        return main(["run", *map(str, words), "--quiet"]), capsys.readouterr().err + caplog.text

    return typed


def dirty(kind):
    voxels = np.zeros((22, 31), dtype=bool)
    if kind == "sealed pores":
        voxels[3:17, 6:22] = True
        voxels[5:11, 8:13] = voxels[13, 9] = voxels[6:8, 16:18] = voxels[12, 14:20] = False
    elif kind == "lone voxels":
        voxels[1::3, 2::4] = True
    elif kind == "slivers":
        voxels[4, 3:25] = voxels[8:20, 11] = voxels[np.arange(6, 18), np.arange(14, 26)] = True
    elif kind == "throats":
        voxels[:, 9:15] = True
        voxels[1:3] = voxels[5] = voxels[np.arange(11, 19), np.arange(8, 16)] = False
    else:
        voxels = np.random.default_rng(15).random(voxels.shape) < 0.4
    return voxels


@pytest.mark.parametrize("kind", ["sealed pores", "lone voxels", "slivers", "throats", "noise"])
def test_a_dirty_image_stalls_no_solve(tmp_path, kind):
    case = channel(saved(tmp_path / "rock.npy", dirty(kind)), {"solids[0].contact_angle": 130})
    summary = run(case, tmp_path / "run")
    rows = Results(summary.folder).diagnostics
    assert summary.status == "finished" and summary.energy_residual < case.solver.tolerance
    assert rows["krylov_iterations"][1] <= 10 * rows["newton_iterations"][1]  # the first step is solved to round-off
    assert rows["rejected_steps"][2:].sum() == 0 and rows["krylov_iterations"][2:].max() <= 30
    assert rows["x_max_flow"][-1] == pytest.approx(-rows["x_min_flow"][-1], abs=1e-7)
    assert kind == "noise" or rows["x_max_flow"][-1] > 1e-4
    assert max(rows["phi_max"].max(), -rows["phi_min"].min()) < 1.2


def solid_shares(case, folder):
    with Simulation(case, folder, quiet=True, overwrite=True) as simulation:
        simulation.start()
        simulation.step()
    return Results(folder).solid


def test_each_kind_of_file_gives_the_same_solid(tmp_path):
    voxels = post((1.3, 0.7), (44, 62))
    upright = voxels[::-1]
    Image.fromarray(upright).save(tmp_path / "bits.png")
    Image.fromarray(np.where(upright, 40_000, 0).astype(np.uint16)).save(tmp_path / "deep.tif")
    grey = np.where(upright, 30, 200) + np.random.default_rng(0).integers(0, 40, upright.shape)
    Image.fromarray(grey.astype(np.uint8)).convert("RGB").save(tmp_path / "grey.png")
    np.savez(tmp_path / "scan.npz", pore=~voxels, size=1.0)
    expected = solid_shares(channel(saved(tmp_path / "rock.npy", voxels)), tmp_path / "run")
    assert expected.sum() * 0.01 == pytest.approx(np.pi * 0.43**2, rel=0.03)
    assert (expected[7, 13], expected[14, 13]) == (1, 0)
    for name, options in {
        "bits.png": {},
        "deep.tif": {},
        "grey.png": {"threshold": 128, "invert": True},
        "scan.npz": {"array": "pore", "invert": True},
    }.items():
        found = solid_shares(channel({"file": tmp_path / name, **options}), tmp_path / "run")
        np.testing.assert_array_equal(found, expected, err_msg=name)


def test_a_tiff_stack_is_a_solid_in_3d(tmp_path):
    voxels = np.zeros((6, 8, 10), dtype=np.uint8)
    voxels[:2, :3, 4:] = 255
    first, *others = (Image.fromarray(layer[::-1]) for layer in voxels)
    first.save(tmp_path / "stack.tif", save_all=True, append_images=others)
    case = Case.load("drop-on-fibre", {"domain.cells": [10, 8, 6], "solids[0].file": tmp_path / "stack.tif"})
    shares = solid_shares(case, tmp_path / "run")
    assert shares[0, 0, -1] == 1 and abs(shares - voxels / 255).mean() < 0.02


def image(name, voxels):
    return lambda folder: saved(folder / name, voxels)


WALL = "0.15 - abs(x - 2)"
MISTAKES = {
    "a 3D array": (
        image("a.npy", np.ones((3, 4, 5))),
        {},
        "solids[0].file: ",
        "is 3D, of shape (3, 4, 5), but the case",
    ),
    "grey levels": (image("a.npy", np.arange(12).reshape(3, 4)), {}, "more than two levels", "threshold = 5.5"),
    "no file": (lambda folder: folder / "lost.png", {}, "solids[0].file: ", "lost.png"),
    "a full image": (image("a.npy", np.ones((3, 4))), {}, "they fill the box", "invert = true"),
    "a full shape": ("1 + x", {}, "they fill the box", "positive inside"),
    "a dam": (WALL, INFLOW, "boundary.x_min: ", "100% of this inflow no path to an outlet"),
    "a covered inflow": ("0.3 - x", INFLOW, "boundary.x_min: ", "solids cover this inflow"),
    "no number": ("sqrt(2.5 - x) - 1.5", {}, "solids[0].shape: ", "is not a number at x = 2.6"),
    "a bad angle": ({"shape": POST, "contact_angle": "150 * x"}, {}, "solids[0].contact_angle: ", "below 180"),
}


@pytest.mark.parametrize("words", [(), ("--dry-run",)], ids=["run", "dry"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_exits_with_its_cause(command, tmp_path, mistake, words):
    solid, changes, *cause = MISTAKES[mistake]
    file = case_file(tmp_path, solid(tmp_path) if callable(solid) else solid, changes)
    status, message = command(file, "--output", "run", *words)
    assert status == 2 and all(part in message for part in cause), message
    assert not (tmp_path / "run").exists()


def test_all_ranks_exit_with_one_message(tmp_path):
    for number, (solid, changes, *_) in enumerate(MISTAKES.values()):
        (folder := tmp_path / str(number)).mkdir()
        case_file(folder, solid(folder) if callable(solid) else solid, changes)
    script = """
        import sys
        from chns_petsc.cli.main import main
        for number in range(int(sys.argv[1])):
            for words in ([], ["--dry-run"]):
                assert main(["run", f"{number}/channel.toml", "--output", "run", *words]) == 2
    """
    errors = run_script(script, len(MISTAKES), ranks=2, cwd=tmp_path).stderr.split("error: ")[1:]
    assert len(errors) == 2 * len(MISTAKES)
    for number, (_, _, *cause) in enumerate(MISTAKES.values()):
        assert all(part in error for part in cause for error in errors[2 * number : 2 * number + 2])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[[solids]]", "[solids]", "[[solids]] with two brackets"),
        ("[[solids]]", "[[solid]]", "did you mean solids"),
        ('"rock"', '"../rock"', "solids[0].name"),
        ('name = "rock"', "", "solids[0].name"),
        ("shape =", "shap =", "did you mean solids[0].shape"),
        ('"x - 3"', '"z - 3"', "solids[0].shape"),
        ('"x - 3"', '"x - t"', "solids[0].shape"),
        ('"x - 3"', '"x - 3"\nfile = "a.png"', "solids[0]"),
        ('"x - 3"', '"x - 3"\ninvert = true', "change its sign"),
        ('"x - 3"', '"x - 3"\ncontact_angle = 180', "below 180 degrees"),
        ('"x - 3"', '"x - 3"\n[[solids]]\nname = "rock"\nshape = "-x"', "solids[1].name"),
    ],
)
def test_a_bad_table_is_refused(command, tmp_path, old, new, cause):
    text = channel(POST, {"solids": None}).to_toml() + '[[solids]]\nname = "rock"\nshape = "x - 3"\n'.replace(old, new)
    (tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    status, message = command("bad.toml", "--dry-run")
    assert status == 2 and cause in message, message


@pytest.mark.parametrize("words", [(), ("--dry-run",)], ids=["run", "dry"])
@pytest.mark.parametrize(
    ("shape", "changes", "warning"),
    [
        (POST, {}, None),
        (SLOT, ONE_FLUID, None),
        (WALL, {}, "solids leave no path between x_min and x_max"),
        (SLOT, {}, "narrower than the interface"),
        ("0.3 - hypot(x - 13, y - 9.5)", {}, "the solid rock touches no cell"),
        ("0.03 - abs(x - 1.35)", {}, "solids leave no path between x_min and x_max"),
        ("0.02 - hypot(x - 1.325, y - 0.925)", {}, "the solid rock touches no cell"),
    ],
)
def test_warnings(command, tmp_path, shape, changes, warning, words):
    status, message = command(case_file(tmp_path, shape, changes), "--end", 0.02, *words)
    coarse = message.count("cells in its radius")  # a wall may cut off a small piece of a fluid
    assert status == 0 and message.count("warning: ") - coarse == bool(warning) and (warning or "") in message, message


@pytest.mark.parametrize("seed", range(6))
def test_bodies_of_a_few_cells_raise_no_warning(command, tmp_path, seed):
    random = np.random.default_rng(seed)
    x, y, z = (f"({name} - {centre})" for name, centre in zip("xyz", random.uniform(0.7, 1.0, 3), strict=True))
    size, turn = random.uniform(0.2, 0.4), random.uniform(0, np.pi)
    along, across = f"{np.cos(turn)} * {x} + {np.sin(turn)} * {y}", f"{np.cos(turn)} * {y} - {np.sin(turn)} * {x}"
    ball = f"{size} - sqrt({x}**2 + {y}**2 + {z}**2)"
    block = f"{size} - max(max(abs({along}), abs({across})), abs({z}))"
    box = {"domain.size": [1.9, 1.8, 1.7], "domain.cells": [19, 18, 17], "solids[0].shape": (ball, block)[seed % 2]}
    status, message = command(case_file(tmp_path, POST, ONE_FLUID, box), "--dry-run")
    assert status == 0 and "warning" not in message, message


def test_a_plate_one_voxel_thick_holds(tmp_path, caplog):
    voxels = np.zeros((22, 31), dtype=bool)
    voxels[:, 20] = True
    run(channel(saved(tmp_path / "plate.npy", voxels)), tmp_path / "run", stop_at=2)
    assert abs(Results(tmp_path / "run").diagnostics["x_max_flow"]).max() < 1e-9
    assert "no path between" in caplog.text and "touches no cell" not in caplog.text


def test_a_dry_run_says_what_it_leaves_to_a_large_run(command, tmp_path, monkeypatch):
    monkeypatch.setattr(solid_source, "MOST_TRIED", 600)
    status, message = command(case_file(tmp_path, WALL, INFLOW), "--dry-run")
    assert status == 0 and "only the run itself checks the paths" in message


def test_long_steps_of_one_fluid_give_a_slits_permeability_and_no_warning(tmp_path, caplog):
    steps = {"time.dt": 1e3, "time.end": 1e3, "physics.density": 1e-6}
    run(channel("abs(y - 1.13) - 0.42", ONE_FLUID, steps), tmp_path)
    assert Results(tmp_path).diagnostics["x_max_flow"][-1] == pytest.approx(0.84**3 / 12 / 0.5 * 4 / 3.1, rel=0.01)
    assert not caplog.text


def test_settings_reach_into_a_solid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = channel({"file": "a.npz", "array": "pore", "invert": True}, {"solids[0].contact_angle": 40})
    assert (case.solids[0].contact_angle, case.solids[0].invert) == (40, True)
    (shaped,) = case.replace({"solids[0].shape": POST}).solids
    assert (shaped.file, shaped.invert, shaped.shape.text, shaped.contact_angle) == (None, False, POST, 40)
    assert channel(POST, {"solids[0].file": "b.png"}).solids[0].file == tmp_path / "b.png"
    for key in ("solids[1].contact_angle", "solids.rock.contact_angle", "solids[1].shape"):
        with pytest.raises(InputError, match=r"the case has 1 solid. They go by number from 0"):
            case.replace({key: 40})


def test_a_study_sweeps_angles_and_images(tmp_path, monkeypatch):
    """The channel is too narrow for a grid of a few cells to find, and the paths are relative to the study."""
    monkeypatch.setattr(Figure, "savefig", lambda _, draft: draft.touch())
    for name, rows in (("narrow", slice(11, 13)), ("wide", slice(9, 16))):
        voxels = np.ones((22, 31), dtype=bool)
        voxels[rows] = False
        saved(tmp_path / f"{name}.npy", voxels)
    case_file(tmp_path, tmp_path / "wide.npy")
    (tmp_path / "study.toml").write_text(
        'case = "channel.toml"\ndiagnostics = ["rock_force_x", "x_max_flow"]\n[sweep]\n'
        '"solids[0].file" = ["narrow.npy", "wide.npy"]\n"solids[0].contact_angle" = [45, 135]\n'
    )
    assert study(tmp_path / "study.toml") == 0
    rows = table(tmp_path / "out" / "summary.csv")
    assert [float(row["solids[0].contact_angle"]) for row in rows] == [45, 135] * 2
    narrow, _, wetting, repelled = (float(row["x_max_flow"]) for row in rows)
    assert wetting > repelled > narrow > 0


def test_the_drainage_case_takes_in_its_water(tmp_path):
    run(Case.load("drainage", {"domain.cells": [110, 66], "time.end": 3e-4}), tmp_path)
    results = Results(tmp_path)
    rows = results.diagnostics
    assert rows["plus_volume"][-1] - rows["plus_volume"][0] == pytest.approx(0.01 * 1.2e-3 * 3e-4, rel=0.2)
    assert results.solid[:, 11:99].mean() == pytest.approx(np.pi * 0.33**2, rel=0.1)
    assert rows["discs_force_x"][-1] > 0


def test_the_drop_reaches_the_fibre(tmp_path):
    run(Case.load("drop-on-fibre", {"domain.cells": [9, 32, 10], "time.end": 1.5e-3}), tmp_path)
    rows = Results(tmp_path).diagnostics
    assert rows["plus_wetted_area"][0] == 0 < rows["plus_wetted_area"][-1]
    assert rows["plus_volume"][-1] == pytest.approx(rows["plus_volume"][0], rel=0.02)


def test_the_estimate_of_memory_counts_solids_and_the_long_solves_of_a_creeping_flow():
    """Sandstone on 128³ cells took 6.9 GB in one long step, and the drop on a fibre 206 MB on 40³ cells."""
    fluids = {"physics.viscosity": 1e-3, "physics.density": 1e-3, "scheme.type": "cs-bdf2", "time.dt": 1.0}
    assert memory_needed(Case.load("drop-on-fibre", {"domain.cells": [128] * 3, **fluids})) == pytest.approx(6.9e9, 0.1)
    assert memory_needed(Case.load("drop-on-fibre", {"domain.cells": [40] * 3})) == pytest.approx(206e6, 0.1)
