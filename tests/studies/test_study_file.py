"""From a study file to its members, and what is refused before any of them starts."""

import csv
import io
import re
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from support.case_tables import refusal
from support.studies import DROP, study, write_study

from chns_petsc.cli.study import make_parser
from chns_petsc.studies.naming import folder_name, table_text
from chns_petsc.studies.reading import STUDY_KEYS, read_study

ROOT = Path(__file__).parents[2]
ANGLES = '[sweep]\n"parameters.angle" = [60, 120]\n'


def test_sweeps_cross_while_pairs_and_listed_members_stay_together(tmp_path):
    text = """
        [set]
        "physics.mobility" = 0.5
        "-snes_max_it" = 7
        "-snes_monitor" = false
        [sweep]
        parameters.angle = [60, 120]
        [paired]
        "domain.cells" = [[8, 6], [16, 12]]
        "-ksp_rtol" = [1e-3, 1e-5]
        [[members]]
        [[members]]
        "physics.mobility" = 2
        "-snes_max_it" = ""
        "-snes_ksp_ew" = true
    """
    members = read_study(write_study(tmp_path, text)).members
    found = [
        (c.boundary.sides[1][0].contact_angle, c.domain.cells, c.physics.mobility, c.solver.petsc_options)
        for c in (member.case for member in members)
    ]
    assert found == [
        (angle, cells, mobility, {"ksp_rtol": tolerance, **options})
        for angle in (60, 120)
        for cells, tolerance in [((8, 6), "0.001"), ((16, 12), "1e-05")]
        for mobility, options in [(0.5, {"snes_max_it": "7"}), (2, {"snes_ksp_ew": None})]
    ]
    assert [member.number for member in members] == list(range(8))
    assert members[0].name == "angle=60,cells=8x6,ksp_rtol=0.001"


@pytest.mark.parametrize(
    ("refine", "cells", "steps"),
    [("h", [13, 39, 117], [0.01] * 3), ("dt", [13] * 3, [0.01, 0.01 / 3, 0.01 / 9])],
)
def test_levels_refine_only_what_is_asked(tmp_path, refine, cells, steps):
    members = read_study(write_study(tmp_path, f'[convergence]\nrefine = "{refine}"\nratio = 3')).members
    assert [(m.case.domain.cells[0], m.case.time.dt) for m in members] == list(zip(cells, steps, strict=True))


def test_weak_scaling_keeps_the_cells_of_a_rank_and_the_box(tmp_path):
    text = '[set]\n"domain.cells" = [128, 96]\n[scaling]\nmode = "weak"\nranks = [32, 2, 4, 8]'
    members = read_study(write_study(tmp_path, text)).members
    assert [(m.ranks, m.case.domain.cells) for m in members] == [
        (2, (128, 96)),
        (4, (184, 136)),
        (8, (256, 192)),
        (32, (512, 384)),
    ]
    assert {m.case.domain.size for m in members} == {(1.0, 0.75)}


def test_paths_are_relative_to_the_study_and_its_copy_needs_no_other_file(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    file = write_study(tmp_path, '[sweep]\n"initial.file" = ["a/fields.h5", "b/fields.h5"]\n[convergence]')
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-16"))
    original = read_study(file)
    assert original.members[0].case.initial.file == tmp_path / "a/fields.h5"
    Path("copy.toml").write_text(tomli_w.dumps(original.tables))
    (tmp_path / "drop.toml").unlink()
    copy = read_study(Path("copy.toml"))
    assert copy.members == original.members
    assert tomli_w.dumps(copy.tables) == tomli_w.dumps(original.tables)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a study needs"),
        ("[swep]", "did you mean sweep"),
        ('[sweep]\n"physics.epsilom" = [0.1, 0.2]', "did you mean physics.epsilon"),
        ('[sweep]\n"parameters.angel" = [1, 2]', "did you mean angle"),
        ("[sweep]\nangle = [30, 60]", "did you mean parameters.angle"),
        ('[sweep]\n"-snes_monitor" = [true, "::nonsense"]', "member 1"),
        ('[sweep]\n"physics.epsilon" = 0.1', "goes in [set]"),
        ('[sweep]\n"physics.epsilon" = []', "must be a list"),
        ('[sweep]\n"parameters.angle" = [60, 90, 200]', "angle = 200: boundary.y_min.contact_angle"),
        ('[sweep]\n"parameters.angle" = [60, 60]', "come twice"),
        ('[paired]\n"time.dt" = [1, 2]\n"time.end" = [1]', "of one length"),
        (ANGLES + '[[members]]\n"parameters.angle" = 5', "more than one of"),
        ("members = [1]", "must be a table"),
        ("ranks_per_member = 0\n" + ANGLES, "ranks_per_member: must be a whole number"),
        ('diagnostics = ["max(max_sped)"]\n' + ANGLES, "did you mean max_speed"),
        ('[sweep]\n"-ksp_type" = ["fgmres", "gmers"]', "member 1 (ksp_type = gmers)"),
        ('[sweep]\n"-pc_type" = ["python"]', "loads code"),
        ('[sweep]\n"-ksp_type" = ["gcr -log_view :log.txt"]', "only be given on the command line"),
        ('[sweep]\n"initial.phi" = ["x", "log(x - 0.5)"]', "member 1"),
        ('[sweep]\n"initial.file" = ["missing.h5"]', "does not exist"),
        ('[sweep]\n"domain.cells" = [[8, 8], [1000000, 1000000]]', "of memory"),
        ("[sweep]\n" + "".join(f'"parameters.a{n}" = [1, 2, 3]\n' for n in range(30)), "the limit is 10,000"),
        ('launcher = "touch marker"\n[scaling]\nranks = [1]', "goes on the command line"),
        ("[scaling]\nranks = [1, 64]", "can't be split over 64 ranks"),
        ("[scaling]\nranks = [1]\n[convergence]", "can't be given together"),
        ("[convergence]\nlevels = 2", "from 3 to"),
        ('[set]\n"initial.noise" = 0.1\n[convergence]', "differs from grid to grid"),
        ('[set]\n"time.adaptive" = true\n[convergence]', "no dt to refine"),
        ('[set]\n"time.end" = 0.035\n[convergence]', "multiple of time.dt"),
        ('[set]\n"output.fields" = ["phi"]\n[convergence]\nfields = ["mu"]', "does not store mu"),
    ],
)
def test_a_fault_in_any_member_is_refused_before_a_file_is_written(tmp_path, text, message):
    assert message in refusal(study, write_study(tmp_path, text))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--member", 2], "members 0 to 1"),
        (["--member", -1], "members 0 to 1"),
        (["--resume", "--overwrite"], "not both"),
        (["--slurm", "--member", 0], "not both"),
        (["--launcher", "mpiexec"], "--launcher goes with"),
        (["--summary"], "holds no study"),
    ],
)
def test_options_that_cannot_be_meant_are_refused(tmp_path, words, message):
    assert message in refusal(study, write_study(tmp_path, ANGLES), *words)
    assert not (tmp_path / "out").exists()


def test_a_case_is_not_taken_for_a_study(tmp_path):
    (tmp_path / "drop.toml").write_text(DROP)
    assert "is a case, not a study" in refusal(read_study, tmp_path / "drop.toml")


def test_a_dry_run_lists_the_members_and_writes_nothing(tmp_path, capsys):
    assert study(write_study(tmp_path, ANGLES), "--dry-run") == 0
    assert re.search(r"^1 +angle=120 +13 x 10", capsys.readouterr().out, re.M)
    assert not (tmp_path / "out").exists()


AWKWARD = st.text(st.sampled_from([*"=+-@;,\"'/\\.$`() \t\r\n\0aA1é"]), max_size=100)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(AWKWARD, AWKWARD)
def test_any_value_stays_text_in_a_folder_name_and_in_the_table(first, second):
    names = [folder_name({"key": value}) for value in (first, second)]
    assert all(re.fullmatch(r"key=[A-Za-z0-9_.,=+-]{0,90}", name) for name in names)
    assert (names[0] == names[1]) == (first == second)
    _, row = csv.reader(io.StringIO(table_text([{"a": first, "b": second, "c": -1.5}])))
    assert row[2:] == ["-1.5"]
    assert not any(part.strip(' "').startswith(tuple("=+-@")) for cell in row[:2] for part in cell.split(";"))


def test_the_manual_names_every_key_and_option_and_its_examples_load(tmp_path):
    manual = (ROOT / "docs/studies.md").read_text(encoding="utf-8")
    keys = [f"{section}.{key}".lstrip(".") for section, keys in STUDY_KEYS.items() for key in keys]
    assert [key for key in keys if not re.search(rf"`\[*{key}\]*`", manual)] == []
    options = [option for option in make_parser()._option_string_actions if option not in ("-h", "--help")]
    assert [option for option in options if f"`{option}" not in manual] == []
    examples = re.findall(r"```toml\n(.*?)```", manual, re.S)
    for example, count in zip(examples, [6, 12, 3, 8], strict=True):
        (tmp_path / "example.toml").write_text(example, encoding="utf-8")
        assert len(read_study(tmp_path / "example.toml").members) == count


@pytest.mark.parametrize(("name", "count"), [("sweep", 6), ("convergence", 3), ("scaling", 4)])
def test_the_shipped_examples_pass_the_checks(name, count, tmp_path, capsys):
    file = tmp_path / "example.toml"
    file.write_bytes((ROOT / "runs" / f"{name}.toml").read_bytes())
    assert study(file, "--dry-run") == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + count
