"""The scripts behind `make env` and `make run`, and the lists of packages."""

import re
import runpy
import signal
import tomllib
from pathlib import Path

from support.launch import Job, run_python
from support.small_runs import ENDLESS, oval_file, status_of

ROOT = Path(__file__).parents[1]
MAKE_ENV = runpy.run_path(str(ROOT / "scripts" / "make_env.py"))


def test_the_environment_file_is_read_without_a_yaml_library():
    text = "channels:\n  - conda-forge\ndependencies:\n  - openmpi  # or not\n  - pip:\n      - vtk\n\n  - a=1.2\n"
    assert MAKE_ENV["read_packages"](text, "mpich") == (["mpich", "a=1.2"], ["vtk"])


def test_packages_are_spelt_for_rattler():
    spelt = map(MAKE_ENV["rattler_spelling"], ["numpy", "python=3.12", "petsc=*=real*", "a>=2", "a==2"])
    assert list(spelt) == ["numpy", "python 3.12.*", "petsc * real*", "a>=2", "a==2"]


def test_the_environment_has_all_that_the_project_declares():
    def names(packages):
        return {re.match(r"[\w-]+", package)[0].removesuffix("-base") for package in packages}

    conda, pip = MAKE_ENV["read_packages"]((ROOT / "environment.yml").read_text(), "openmpi")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert names(project["dependencies"] + project["optional-dependencies"]["test"]) <= names(conda + pip)


def test_make_run_draws_the_new_folder_and_names_it(tmp_path):
    (tmp_path / "results" / "older").mkdir(parents=True)
    script = ROOT / "scripts" / "run_and_plot.py"
    done = run_python(script, "--cells", 16, 12, "--end", 0.004, cwd=tmp_path, env={"RANKS": "1"})
    (folder,) = {picture.parent for picture in tmp_path.glob("results/*/*.png")}
    assert done.stdout.splitlines()[-1] == f"The results are in results/{folder.name}"
    assert folder.name.startswith("coalescence")


def test_ctrl_c_stops_make_run_with_a_checkpoint_and_pictures(tmp_path):
    words = [ROOT / "scripts" / "run_and_plot.py", oval_file(tmp_path, ENDLESS), "--output", "out"]
    table = tmp_path / "out" / "diagnostics.csv"
    with Job(words, cwd=tmp_path, env={"RANKS": "2"}) as job:
        job.wait_until(lambda: table.exists() and table.read_text().count("\n") > 3)
        job.send_signal(signal.SIGINT)
        assert "Go on with" in job.wait().stdout
    assert status_of(tmp_path / "out")["stop_reason"] == "signal"
    assert (tmp_path / "out" / "snapshots.png").exists()
