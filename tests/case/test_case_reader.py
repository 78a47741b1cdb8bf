import math
import pickle
import tomllib
from pathlib import Path

import pytest
from support.case_tables import BUBBLE, bubble, refusal
from support.launch import run_python

from chns_petsc.case import Case
from chns_petsc.case.toml_files import MAX_FILE_BYTES, built_in_cases, built_in_text
from chns_petsc.errors import InputError
from chns_petsc.schema.sections.bodies import Drop
from chns_petsc.schema.sections.box import BoundaryCondition


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mes données" / "bulle n°1.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Case.load(path)

    return load


def edited(old, new):
    assert old in BUBBLE
    return BUBBLE.replace(old, new)


def test_values_are_worked_out(load):
    case = load(BUBBLE)
    assert case.name == "bulle-n-1"
    assert case.parameters == {"half": 5, "Bond": 10}
    assert (case.domain.dim, case.domain.spacing, case.domain.volume) == (2, (1 / 8, 1 / 16), 2)
    assert case.boundary.sides[0] == (BoundaryCondition("free-slip", (0, 0), 90),) * 2
    assert case.boundary.sides[1] == (
        BoundaryCondition("no-slip", (0, 0), 60),
        BoundaryCondition("no-slip", (1, 0), 90),
    )
    assert (case.physics.surface_tension, case.physics.mobility) == (24.5, 0.02)
    assert case.physics.capillarity == pytest.approx(3 * 24.5 / (2 * math.sqrt(2) * 0.01))
    assert (case.physics.density.plus, case.physics.viscosity.minus) == (100, 10)
    assert case.initial.drops == (Drop((0.5, 0.5), 0.25),)
    assert case.forcing.phi(2, 0, t=3) == 60
    assert case.output.fields_at == (1, 2)
    assert case.output.fields == ("phi", "mu", "p", "pressure", "velocity", "u", "v")
    assert case.solver.petsc_options == {"snes_rtol": "1e-9", "snes_monitor": None}
    assert pickle.loads(pickle.dumps(case)) == case


def test_without_flow_no_flow_key_is_needed():
    changes = {"physics.flow": False, "physics.viscosity": None, "physics.capillarity": None}
    case = Case.load("coalescence", changes | {"forcing.velocity": [0, "0"]})
    assert (case.physics.capillarity, case.physics.viscosity) == (1, (0, 0))
    assert (case.output.fields, case.forcing.velocity) == (("phi", "mu"), None)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_unicode_encoding_gives_the_same_case(load, line_end):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        assert load(BUBBLE.replace("\n", line_end).encode(encoding)) == bubble(), encoding
    with pytest.raises(InputError, match=r"line 2: .* Save the file as UTF-8"):
        load(f"#\n# 5 µm\n{BUBBLE}".replace("\n", line_end).encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"no-slip"', '"No-Slip"'),
        ('"no-slip"', '"no_slip"'),
        ('"no-slip"', '"noslip"'),
        ('"free-slip"', '" Free slip "'),
        ('"free-slip"', '"ｆｒｅｅ-ｓｌｉｐ"'),
        ("[8, 32]", '[8.0, "32"]'),
        ("dt = 1e-3", 'dt = "1e-3"'),
        ("[1.0, 2.0]", "[1, 2]"),
        ("x**2", "x^2"),
        ('["0", "0"]', "[0, 0.0]"),
        ("end = 3.0", 'end\xa0=\xa03\nadaptive = "No"'),
    ],
)
def test_other_spellings_give_the_same_case(load, old, new):
    assert load(edited(old, new)) == bubble()


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("epsilon = 0.01", "epsilom = 0.01", ["physics.epsilom", "did you mean physics.epsilon?"]),
        ("[physics]", "[Physic]", ["did you mean physics?"]),
        ("[solver]", "[solver]\ndt = 1", ["solver.dt", "did you mean time.dt?"]),
        ("epsilon = 0.01", "epsilon = 0,01", ["line 17", "epsilon = 0,01", "decimals with a point"]),
        ("epsilon = 0.01", 'epsilon = "0,01"', ["physics.epsilon", "decimals with a point"]),
        ("end = 3.0", "end = 3.0\nend = 4.0", ["line 34", "given twice", "end = 4.0"]),
        ('"free-slip"', "free-slip", ["line 12", "in quotes"]),
        ('"free-slip"', "“free-slip”", ["line 12", "straight quotes"]),
        ('"free-slip"', '"free-slop"', ["boundary.x", 'did you mean "free-slip"?']),
        ("[8, 32]", "[8, 32, 8]", ["domain.cells", "2D"]),
        ("[8, 32]", "[8.5, 1]", ["domain.cells[0]", "domain.cells[1]", "whole number from 2"]),
        ("Bond = 10.0", 'Bond = "2 * half"', ["is defined by itself"]),
        ("Bond = 10.0", "Bond = 10.0\nx = 1", ["parameters.x"]),
        ("245 / Bond", "245 / bond", ["physics.surface_tension", "did you mean Bond?"]),
        ("2 * epsilon", "2 * x", ["physics.mobility", "x has no value"]),
        ("x**2", "z**2", ["forcing.phi", "z has no value"]),
        ("[physics]", "[physics]\ncapillarity = 1", ["physics.capillarity", "physics.surface_tension"]),
        ("[initial]", "[initial]\nphi = 1", ["initial.drops", "initial.phi"]),
        ("[output]", "[output]\nfields_every = 1", ["output.fields_at", "output.fields_every"]),
    ],
)
def test_typing_errors_name_the_file_and_the_place(load, old, new, parts):
    message = refusal(load, edited(old, new))
    assert all(part in message for part in ["bulle n°1.toml", *parts]), message


@pytest.mark.parametrize("bad", [-1.0, 0, math.nan, math.inf, True, "big", 10**400, [1.0]], ids=lambda v: str(v)[:5])
def test_all_faults_are_listed_once(bad):
    keys = ["physics.epsilon", "time.dt", "domain.size[1]", "physics.density.minus", "physics.viscosity"]
    lines = refusal(bubble, dict.fromkeys(keys, bad)).splitlines()[1:]
    assert sorted(line.split(":")[0].strip() for line in lines) == sorted(keys)


def test_an_empty_file_lists_what_is_required(load):
    lines = refusal(load, "").splitlines()[1:]
    named = {line.split(":")[0].split(".")[1] for line in lines}
    assert named == {"size", "cells", "end", "viscosity"}


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({"boundary.x_min": "periodic"}, ["boundary.x_min", "both or neither"]),
        ({"boundary.z": "periodic"}, ["boundary.z", "2D"]),
        ({"boundary.y_max.velocity": [0, 1]}, ["boundary.y_max.velocity", "no y component"]),
        ({"boundary.x_max.velocity": [0, 1]}, ["boundary.x_max.velocity", "free-slip"]),
        ({"boundary.x": {"type": "periodic", "contact_angle": 30}}, ["boundary.x.contact_angle", "periodic"]),
        ({"boundary.y_min.contact_angle": 200}, ["below 180"]),
        ({"physics.flow": False, "initial.velocity": ["y", 0]}, ["gravity", "y_max.velocity", "initial.velocity"]),
        ({"output.fields": ["phi", "w"]}, ["output.fields[1]", "2D"]),
        ({"output.probes[0].name": "=1+2,b"}, ["output.probes[0].name"]),
        ({"output.probes[0].position": [0.5, 1.1]}, ["outside -1 to 1"]),
        ({"output.probes": [{"name": "a", "position": [0, 0]}] * 2}, ["already called a"]),
        ({"time.adaptive": True, "time.dt_min": 1, "time.dt_max": 1e-9}, ["time.dt_min", "time.dt_max"]),
        ({"time.dt": 1e-30}, ["too small"]),
        ({"initial.drops": []}, ["phi = -1"]),
    ],
)
def test_keys_that_cannot_act_are_refused(changes, parts):
    message = refusal(bubble, changes)
    assert all(part in message for part in parts), message


def test_a_study_is_told_from_a_case(load):
    assert "is a study" in refusal(load, 'case = "coalescence"\n[sweep]\n"time.dt" = [1, 2]')


def test_files_past_the_limits_are_refused(load):
    assert load(BUBBLE.encode().ljust(MAX_FILE_BYTES)) == bubble()
    assert "1,000,000 bytes" in refusal(load, BUBBLE.encode().ljust(MAX_FILE_BYTES + 1))
    assert "nested too deeply" in refusal(load, "a = " + "[" * 100_000)
    assert "nested too deeply" in refusal(load, "a" + ".a" * 5000 + " = 1")
    assert "too many digits" in refusal(load, "a = " + "9" * 10_000)
    assert "at least 40 faults" in refusal(load, "".join(f"key{n} = 1\n" for n in range(1000)))
    assert "initial.file" in refusal(load, b"\x89HDF\r\n")


def test_finding_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spinodal").mkdir()
    Path("mine.toml").write_text(BUBBLE, encoding="utf-8")
    assert Case.load("spinodal").initial.noise > 0
    assert "did you mean coalescence?" in refusal(Case.load, "coalesence")
    assert "did you mean mine.toml?" in refusal(Case.load, "mine")
    assert "no file other.toml" in refusal(Case.load, "other.toml")
    assert "is a folder" in refusal(Case.load, ".")
    assert "no built-in case" in refusal(built_in_text, "../cases/spinodal")


def test_paths_are_relative_to_the_file_and_stored_absolute(load, tmp_path):
    case = load(edited("drops = [{ center = [0.5, 0.5], radius = 0.25 }]", r"file = '..\run 1\fields.h5'"))
    assert case.initial.file == tmp_path / "run 1" / "fields.h5"
    assert Case.from_dict(case.to_dict(), "/elsewhere") == case


def test_a_stored_case_is_exact_and_keeps_its_formulas(load):
    case = bubble({"time.dt": 0.1 / 3, "initial.seed": 2**63 - 1, "boundary.x": "Free_Slip"})
    stored = load(case.to_toml())
    assert stored == case
    assert stored.to_dict() == case.to_dict()
    assert tomllib.loads(case.to_toml())["boundary"]["x"] == "free-slip"
    assert stored.replace({"parameters.Bond": 5}).physics.surface_tension == 49


def test_format_versions(load):
    old = Case.load(Path(__file__).parent / "samples" / "version_1.toml")
    assert (old.name, old.physics.viscosity, old.boundary.periodic) == ("lid", (0.01, 0.01), (True, False))
    new = Case.load(Path(__file__).parent / "samples" / "version_2.toml")
    assert (new.scheme.type, new.scheme.volume_correction, new.time.adaptive) == ("high-resolution", True, True)
    assert "format_version 3" in refusal(load, "format_version = 3\nnew_key = 1")


def test_a_stored_case_says_what_python_supplied(load):
    case = load(bubble({"from_python": ["initial.phi", "forcing.phi"], "initial.drops": None}).to_toml())
    case.require_python_parts(("initial.phi", "forcing.phi"))
    assert "Python script supplied forcing.phi" in refusal(case.require_python_parts, ("initial.phi",))
    assert case.replace({"initial.file": "a.h5"}).from_python == ("forcing.phi",)


@pytest.mark.parametrize(("name", "description"), built_in_cases().items(), ids=list(built_in_cases()))
def test_built_in_case(load, name, description):
    case = Case.load(name)
    assert built_in_text(name).startswith(f"# {description}\n")
    assert case.name == name
    assert load(built_in_text(name).replace("\n", "\r\n").encode("utf-16")) == case
    assert load(case.to_toml()) == case


def test_the_default_case_is_the_papers():
    case = Case.load("coalescence")
    assert (case.domain.size, case.domain.cells) == ((1, 1), (128, 128))
    assert (case.time.dt, case.time.end, case.time.adaptive) == (2e-3, 10, False)
    physics = case.physics
    assert (physics.epsilon, physics.viscosity.plus, physics.mobility, physics.capillarity) == (0.01, 0.01, 1, 1)


def test_reading_a_case_loads_nothing_heavy():
    script = "import sys; from chns_petsc import Case; Case.load('coalescence'); print(*sys.modules)"
    assert not {"petsc4py", "mpi4py", "numba", "scipy", "h5py"} & set(run_python("-c", script).stdout.split())
