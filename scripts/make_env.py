"""Build the conda-forge environment of environment.yml, and install the project in it, editable.

    python3 scripts/make_env.py FOLDER [openmpi | mpich]
    python3 scripts/make_env.py FOLDER peer      only Dedalus, which the benchmarks compare with

It does nothing if the environment is up to date. It runs before anything is installed, so it needs only the standard
library of whichever Python 3 the machine has.
"""

import asyncio
import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BOOTSTRAP = ROOT / ".bootstrap"
CHANNEL = "conda-forge"
PEER_PACKAGES = ["python=3.12", "dedalus=3"]
STAMP = "chns_petsc.json"


def read_packages(text, mpi):
    """The conda packages and the pip packages of an environment file, with `mpi` in place of Open MPI."""
    conda, pip = [], []
    section, pip_indent = "", None
    for line in text.splitlines():
        entry = line.partition("#")[0].strip()
        indent = len(line) - len(line.lstrip())
        if not entry.startswith("- "):
            section = entry or section
        elif section == "dependencies:":
            package = entry[2:].strip("\"' ")
            if package == "pip:":
                pip_indent = indent
            elif pip_indent is not None and indent > pip_indent:
                pip.append(package)
            else:
                conda.append(mpi if package == "openmpi" else package)
    return conda, pip


def run(*words):
    words = [str(word) for word in words]
    print(" ".join(words), flush=True)
    if subprocess.call(words) != 0:
        sys.exit("The set-up failed in the command above. docs/install.md has other ways to install.")


def install_conda_packages(folder, packages):
    # A shell function may stand in for a client, and then only these variables say where it is.
    candidates = ["micromamba", "mamba", "conda", os.environ.get("MAMBA_EXE", ""), os.environ.get("CONDA_EXE", "")]
    client = next(filter(None, map(shutil.which, candidates)), None)
    if client:
        action = "install" if (folder / "conda-meta" / "history").exists() else "create"
        run(client, action, "--yes", "--quiet", "--prefix", folder, "--override-channels", "-c", CHANNEL, *packages)
    else:
        print("There is no micromamba, mamba or conda, so py-rattler from PyPI installs the packages.", flush=True)
        fetch_rattler()
        asyncio.run(install_with_rattler(folder, packages))


def fetch_rattler():
    """Make py-rattler importable, without touching the machine's own Python."""

    def works(*words):
        return subprocess.run([sys.executable, "-m", *map(str, words)], capture_output=True).returncode == 0

    shutil.rmtree(BOOTSTRAP, ignore_errors=True)
    if works("pip", "--version"):
        python = sys.executable
    elif works("venv", BOOTSTRAP / "venv"):
        python = BOOTSTRAP / "venv" / "bin" / "python"
    else:
        sys.exit(f"{sys.executable} has neither pip nor venv. Install one (Debian: python3-venv), or micromamba.")
    run(python, "-m", "pip", "install", "--quiet", "--only-binary=:all:", "--target", BOOTSTRAP / "lib", "py-rattler")
    sys.path.insert(0, str(BOOTSTRAP / "lib"))


def rattler_spelling(package):
    """conda's name=version=build, in which a bare version also matches its later parts."""
    name, *rest = package.split("=")
    if not rest or not rest[0] or name[-1] in "<>!~":
        return package
    version = rest[0] if rest[0].endswith("*") else f"{rest[0]}.*"
    return " ".join([name, version, *rest[1:]])


async def install_with_rattler(folder, packages):
    from rattler import VirtualPackage, install, solve

    specs = [rattler_spelling(package) for package in packages]
    records = await solve([CHANNEL], specs, virtual_packages=VirtualPackage.detect())
    await install(records, target_prefix=folder, show_progress=sys.stderr.isatty())


def main(folder, variant="openmpi"):
    folder = Path(folder).resolve()
    if variant == "peer":
        if not (folder / "bin" / "python").exists():
            install_conda_packages(folder, PEER_PACKAGES)
        return
    conda, pip = read_packages((ROOT / "environment.yml").read_text(encoding="utf-8"), variant)
    project = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    wanted = {"folder": str(folder), "conda": conda, "pip": pip, "project": project}
    stamp = folder / STAMP
    built = json.loads(stamp.read_text()) if stamp.exists() else {}
    if built == wanted:
        return
    if built and built["folder"] != wanted["folder"]:
        sys.exit(f"{folder} was built as {built['folder']}, and can't be moved. Remove it, and run make again.")

    os.environ["PYTHONNOUSERSITE"] = "1"
    pip_install = [folder / "bin" / "python", "-m", "pip", "install", "--quiet", "--root-user-action=ignore"]
    if built.get("conda") != conda:
        print(f"Installing PETSc, MPI and the rest in {folder}. This takes a few minutes, once.", flush=True)
        install_conda_packages(folder, conda)
    if pip and (built.get("conda"), built.get("pip")) != (conda, pip):
        run(*pip_install, *pip)
    run(*pip_install, "--no-deps", "--no-build-isolation", "--editable", ROOT)
    stamp.write_text(json.dumps(wanted, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
