"""The manual's links lead somewhere, and its examples run, on tiny grids."""

import json
import re
import runpy
import shlex
import shutil
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from support.small_runs import oval, run

from chns_petsc import Case, Results
from chns_petsc.cli import cases, export, permeability, plot, study, verify
from chns_petsc.cli import run as run_command
from chns_petsc.cli.arguments import PROGRAM, split

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(rf"^ *(?:(?:mpiexec|srun) -n \d+ )?{PROGRAM}\b(.*)", re.MULTILINE)


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return [code for kind, code in FENCED.findall(text_of(name)) if kind == language]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links_and_anchors_resolve(name):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = PAGES[name].parent / path if path else PAGES[name]
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCED.sub("", text_of(name)))
    assert [link for link in links if not resolves(link)] == []


def test_the_readme_lists_every_page():
    assert {name for name in PAGES if f"(docs/{name})" not in text_of("README.md")} == {"README.md"}


@pytest.fixture
def type_commands(tmp_path, monkeypatch, capsys):
    """Runs a page's commands in this process, in a folder with runs/ in it. Each run takes two steps on a tiny grid."""
    from petsc4py import PETSc

    from chns_petsc.verification.catalogue import CHECKS

    shutil.copytree(ROOT / "runs", tmp_path / "runs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Figure, "savefig", lambda _, draft: draft.touch())  # test_plots.py looks at the pictures
    for command in (run_command, permeability):
        monkeypatch.setattr(command, "start_petsc", lambda words: PETSc.Options().insertString(" ".join(words)))
    monkeypatch.setattr(run_command, "PROCESS_START", time.monotonic() + 3600)  # so that no wall time runs out

    def shrunk(words):
        arguments = run_command.parse(words)
        if arguments.resume and arguments.case is None:
            stored = Results(arguments.output)
            return [*words, "--end", str(stored.times[-1] + 2 * float(arguments.dt or stored.case.time.dt))]
        case = Case.load(arguments.case or run_command.DEFAULT_CASE, run_command.overrides(arguments))
        return [*words, "--cells", *["8", "12", "6"][: case.domain.dim], "--end", str(2 * case.time.dt)]

    def type_one(text):
        text, _, saved_as = text.partition(" > ")
        line = split(shlex.split(text, comments=True))
        if line.command == "verify":  # the checks have tests of their own
            assert set(verify._parse(line.ours).names) <= {"all", *CHECKS}
        elif line.command == "study":
            shipped = line.ours[0].startswith("runs/")  # a minute each
            assert study.main([*line.ours, *["--dry-run"] * shipped], line.petsc) == 0
        elif line.command in (None, "run"):
            before = set(PETSc.Options().getAll())
            try:
                assert run_command.main(shrunk(line.ours), line.petsc) == 0
            finally:
                for option in set(PETSc.Options().getAll()) - before:
                    PETSc.Options().delValue(option)
        else:
            others = {"cases": cases, "plot": plot, "export": export, "permeability": permeability}
            assert others[line.command].main(line.ours, line.petsc) == 0
        printed = capsys.readouterr().out
        if saved_as:
            Path(saved_as.split()[0]).write_text(printed, encoding="utf-8")

    def type_all(name):
        commands = COMMAND.findall(text_of(name).replace("\\\n", " "))
        assert commands
        for text in commands:
            type_one(text)

    return type_all


def test_the_tutorial(type_commands, capsys):
    files = re.findall(r"as `(\S+\.toml)`", text_of("tutorial.md"))
    for name, text in zip(files, blocks("tutorial.md", "toml"), strict=True):
        Path(name).write_text(text, encoding="utf-8")
    assert run_command.main(["bubble.toml", "--dry-run"], []) == 0
    assert "warning" not in capsys.readouterr().err
    tiny = Case.load("bubble.toml", {"domain.cells": [8, 12], "time.end": 2 * Case.load("bubble.toml").time.dt})
    tiny = tiny.replace({"physics.epsilon": "0.04 * diameter"})  # what so few cells ask for would swallow the bubble
    Path("bubble.toml").write_text(tiny.to_toml(), encoding="utf-8")

    type_commands("tutorial.md")
    (script,) = blocks("tutorial.md", "python")
    exec(script, names := {})
    assert names["table"]["time"][-1] > tiny.time.end
    assert names["table"]["plus_velocity_y"][-1] > 0
    for picture in ("first/snapshots.png", "first/region.png", "bubble/movie.gif", "grids/comparison.png"):
        assert Path("results", picture).exists()


WITH_OWN_TESTS = {"tutorial.md", "gallery.md", "drops.md", "results.md", "solids.md", "permeability.md"}


@pytest.mark.parametrize(
    "name", [name for name in PAGES if COMMAND.search(text_of(name)) and name not in WITH_OWN_TESTS]
)
def test_commands(type_commands, name):
    Path("my.toml").write_text(blocks("case-file.md", "toml")[0], encoding="utf-8")
    Path("my-study.toml").write_text(blocks("studies.md", "toml")[0], encoding="utf-8")
    type_commands(name)


def assert_it_runs(case):
    summary = run(case)
    assert summary.status == "finished" and summary.energy_residual < case.solver.tolerance


def test_the_examples_of_boundary_conditions():
    *parts, jet = map(tomllib.loads, blocks("boundary-conditions.md", "toml"))
    assert_it_runs(Case.from_dict(jet).replace({"domain.cells": [8, 24], "time.end": 0.02}))
    for part in parts:
        changes = {f"{name}.{key}": value for name, table in part.items() for key, value in table.items()}
        assert_it_runs(oval({"domain.size": [1.5, 1.0], "domain.cells": [9, 6], "time.end": 0.02}, changes))


def test_the_emulsion_leads_to_a_plot_of_sizes(type_commands, monkeypatch):
    type_commands("drops.md")
    run(Case.load("emulsion", {"domain.cells": [120, 72], "time.end": 0}), "results/emulsion", overwrite=True)
    monkeypatch.setattr(Figure, "savefig", lambda _, name: Path(name).touch())
    exec(blocks("drops.md", "python")[0], names := {})
    assert names["diameter"].size == 30 and Path("sizes.png").exists()


def test_examples_that_read_runs(type_commands):
    for name in ("drops", "coarse", "fine"):
        run(oval({"time.end": 0.02}), f"results/{name}")
    type_commands("results.md")
    for script in blocks("results.md", "python"):
        exec(script, {})
    (script,) = blocks("output.md", "python")
    exec(script, names := {})
    assert names["phi"].shape == (len(names["y"]), len(names["x"]))

    smaller, integrals = blocks("output.md", "toml")
    own = run(Case.from_dict(oval({"time.end": 0.02}).to_dict() | tomllib.loads(integrals)), "own")
    assert Results(own.folder).diagnostics["mixed_volume"][-1] > 0
    tables = oval({"time.end": 0.02}).to_dict() | tomllib.loads(smaller)
    assert Results(run(Case.from_dict(tables), "small").folder).field("phi").dtype == np.float32


def test_the_examples_of_solids(type_commands):
    post, scan = blocks("solids.md", "toml")
    assert_it_runs(Case.from_dict(tomllib.loads(post)).replace({"domain.cells": [24, 8], "time.end": 0.01}))

    Image.fromarray(np.uint8([[40, 200, 200, 200]] * 3)).save("scan.tif")
    run(oval({"time.end": 0}, tomllib.loads(scan)), "scan")
    assert Results("scan").solid.mean() == pytest.approx(0.25, abs=0.01)


def test_the_examples_of_wetting(type_commands):
    walls, drainage = blocks("wetting.md", "toml")
    run(oval({"time.end": 0.02}, tomllib.loads(walls)), "walls")
    np.save("part.npy", np.ones((4, 4, 4), dtype=bool).cumsum(axis=0) > 2)  # the upper half is a duct
    Path("drainage.toml").write_text(drainage, encoding="utf-8")
    assert run_command.main(["drainage.toml", "--set", "parameters.n=8", "--dry-run"], []) == 0


def test_the_examples_of_scalars():
    drop, *parts = map(tomllib.loads, blocks("scalars.md", "toml"))
    drop |= {"domain": {"size": [4, 6], "cells": [12, 18]}, "time": {"dt": 0.01, "end": 0.02}}
    names = ["K", "n", "creep", "eta_fast", "eta_rest", "relaxation", "yield_stress", "activation", "T0"]
    laws = re.findall(r'^\| [\w -]+ \| `"(.*)"` \|$', text_of("scalars.md"), re.MULTILINE)
    assert len(laws) == 5
    values = dict(zip(names, np.linspace(0.2, 1, 9).tolist(), strict=True))
    parts += [{"parameters": values, "physics": drop["physics"] | {"viscosity": law}} for law in laws]
    for part in ({"physics": drop["physics"]}, *parts):
        assert_it_runs(Case.from_dict(drop | {"physics": {"viscosity": 0.1, "surface_tension": 1}} | part))


def test_the_examples_of_permeability(type_commands):
    np.savez("berea.npz", pore=np.ones((8, 8, 4), dtype=bool).cumsum(axis=0) > 4)
    Path("posts.toml").write_text(*blocks("permeability.md", "toml"), encoding="utf-8")
    type_commands("permeability.md")
    rock, posts = (json.loads(Path("results", it, "permeability.json").read_text()) for it in ("berea", "posts"))
    # A duct with the sides a and 2a passes 0.114 a⁴ Δp / (η L), and the whole face is 4a². Four cells span a.
    assert rock["permeability"] / (0.114 * (4 * 5.345e-6) ** 2 / 4) == pytest.approx(1, rel=0.15)
    assert posts["permeability"] / (1e-8 / 102.90) == pytest.approx(1, rel=0.005)  # Sangani and Acrivos


def test_the_gallery_shows_every_case(tmp_path):
    gallery = runpy.run_path(str(ROOT / "scripts/gallery.py"))
    names = sorted(path.stem for path in ROOT.glob("chns_petsc/cases/*.toml"))
    entry = rf"^### (\S+)\n\n.*\(gallery/\1\.png\)\n\n    {PROGRAM} run \1 +# (.*) cells"
    entries = dict(re.findall(entry, text_of("gallery.md"), re.MULTILINE))
    assert sorted(gallery["VIEWS"]) == names
    assert entries == {name: " x ".join(map(str, Case.load(name).domain.cells)) for name in names}

    for name, cells in ("drop-impact", [20, 44]), ("coalescence-3d", [15, 12, 12]):
        run(Case.load(name, {"domain.cells": cells, "time.end": 0}), tmp_path / name)
        gallery["draw"](tmp_path / "picture.png", [(Results(tmp_path / name), 0, name)])
        red, _, blue = np.asarray(Image.open(tmp_path / "picture.png").convert("RGB"), dtype=int).T
        assert (red > blue + 50).mean() > 0.02
