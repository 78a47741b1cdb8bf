"""Members as jobs of their own: started through an MPI launcher, or written as scripts for Slurm."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from chns_petsc.errors import InputError
from chns_petsc.parallel import IDLE_SECONDS
from chns_petsc.schema.spelling import quote
from chns_petsc.storage.files import write_atomically
from chns_petsc.studies.folder import COPY
from chns_petsc.studies.outcomes import ERROR_FILE
from chns_petsc.studies.plan import Member, Study
from chns_petsc.studies.running import Runner

RANKS = "{ranks}"
ARRAY_SIZE = 1000  # Slurm refuses a higher index, unless the site has raised its limit


@dataclass(frozen=True)
class Jobs:
    """The command lines of a study's jobs. They hold numbers and the user's own words, and none of the study file's."""

    launcher: tuple[str, ...]
    petsc_words: Sequence[str]

    @classmethod
    def of(cls, launcher: str, petsc_words: Sequence[str]) -> "Jobs":
        """The launcher is split into words as a shell would, but no shell sees it."""
        try:
            words = shlex.split(launcher)
        except ValueError as error:
            raise InputError(f"--launcher can't be split into words: {str(error).lower()}") from None
        if not words:
            raise InputError("--launcher is empty")
        return cls(tuple(words if any(RANKS in word for word in words) else [*words, "-n", RANKS]), petsc_words)

    def found(self) -> "Jobs":
        """With the launcher's path. One beside this Python wins, since it belongs to the MPI that mpi4py uses."""
        name, *options = self.launcher
        path = shutil.which(name, path=os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()]))
        if path is None:
            raise InputError(f"there is no launcher {quote(name)}; name yours with --launcher")
        return Jobs((path, *options), self.petsc_words)

    def start(self, ranks: int) -> list[str]:
        return [word.replace(RANKS, str(ranks)) for word in self.launcher]

    def study(self, ranks: int, root: Path, *words: str) -> list[str]:
        places = [str(root.absolute() / COPY), "--output", str(root.absolute())]
        return [*self.start(ranks), sys.executable, "-m", "chns_petsc", "study", *places, *words]

    def member(self, ranks: int, root: Path) -> list[str]:
        """The command of a member, up to its number."""
        return self.study(ranks, root, "--resume", "--no-summary", *self.petsc_words, "--member")


def launch_each(members: Sequence[Member], jobs: Jobs, runner: Runner) -> None:
    """One job after another, so that none slows another down."""
    for member in members:
        if runner.stop_reason():
            break
        assert member.ranks is not None
        command = [*jobs.member(member.ranks, runner.root), str(member.number), "--quiet"]
        if (seconds := runner.seconds_left()) is not None:
            command += ["--max-wall-time", f"{max(seconds, 0.001):.3f}"]
        runner.note_start()
        runner.say(member, f"starts: {shlex.join(jobs.start(member.ranks))}")
        mark = runner.root / member.name / ERROR_FILE
        mark.unlink(missing_ok=True)
        if (status := _wait_for(command, runner)) and runner.stop_reason() != "signal":
            runner.failures[member.number] = status
            if not mark.exists():  # the job never got as far as saying why
                runner.fail(member, f"{command[0]} ended with exit status {status}")


def _wait_for(command: list[str], runner: Runner) -> int:
    # MPI_Init has put variables into the C environment that would make the job a part of this one; os.environ lacks
    # them. In a session of its own the job misses Ctrl-C, at which launchers kill their ranks, and gets SIGUSR1.
    try:
        job = subprocess.Popen(command, env=dict(os.environ), stdin=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        raise InputError(f"the launcher {command[0]} can't be started: {error.strerror}") from None
    try:
        while job.poll() is None and runner.stop_reason() != "signal":
            time.sleep(5 * IDLE_SECONDS)
        job.send_signal(signal.SIGUSR1)
        return job.wait()
    finally:
        job.terminate()


_MEMBERS_SCRIPT = """\
#!/bin/bash
#SBATCH --job-name={name}
#SBATCH --array={numbers}
#SBATCH --ntasks={ranks}
#SBATCH --time=04:00:00
#SBATCH --signal={whom}USR1@120
#SBATCH --output=member-{log_number}.log
#SBATCH --open-mode=append
{exclusive}
# Two minutes before its time is up, a member stops with a checkpoint. Submitted again, it goes on from there.
# Load your modules here.
cd {folder} || exit 1
exec {command} "{member}"
"""
_SUMMARY_SCRIPT = """\
#!/bin/bash
#SBATCH --job-name={name}-summary
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --output=summary.log

# Load your modules here.
cd {folder} || exit 1
exec {command}
"""
_SUBMIT_SCRIPT = """\
#!/bin/bash
# Submits the members, and a last job that writes the table and the plots.
# Arguments go to every sbatch, as in: bash submit.sh --time=12:00:00 --partition=long
set -euo pipefail
cd "$(dirname "$0")"

after=""
for script in {scripts}; do
    job=$(sbatch --parsable "$@" "$script")
    echo "Submitted $script as job ${{job%%;*}}"
    after="$after:${{job%%;*}}"
done
sbatch "$@" ${{after:+"--dependency=afterany$after"}} summary.slurm
"""


def write_slurm_scripts(study: Study, members: Sequence[Member], jobs: Jobs, root: Path) -> Path:
    """A job array for each count of ranks and each thousand members. Returns the script that would submit them."""
    indices: dict[tuple[int, int], list[int]] = {}
    for member in members:
        thousand, index = divmod(member.number, ARRAY_SIZE)
        indices.setdefault((member.ranks or study.ranks_per_member, thousand), []).append(index)
    common = {"name": study.name, "folder": shlex.quote(os.getcwd())}
    scripts = {
        f"members-{ranks}{f'-from-{thousand * ARRAY_SIZE}' if thousand else ''}.slurm": _MEMBERS_SCRIPT.format(
            numbers=_ranges(chosen),
            member=f"$(({thousand * ARRAY_SIZE} + SLURM_ARRAY_TASK_ID))" if thousand else "$SLURM_ARRAY_TASK_ID",
            log_number=f"{thousand}%3a" if thousand else "%a",
            ranks=ranks,
            # Slurm signals only its own steps, or with B: the script, which by then has become the launcher.
            whom="" if Path(jobs.launcher[0]).name == "srun" else "B:",
            exclusive="#SBATCH --exclusive\n" if study.scaling else "",  # neighbours on a node would spoil the timings
            command=shlex.join(jobs.member(ranks, root)),
            **common,
        )
        for (ranks, thousand), chosen in indices.items()
    }
    scripts["submit.sh"] = _SUBMIT_SCRIPT.format(scripts=" ".join(scripts))
    summary = shlex.join(jobs.study(1, root, "--summary"))
    scripts["summary.slurm"] = _SUMMARY_SCRIPT.format(command=summary, **common)
    folder = root / "slurm"
    folder.mkdir(exist_ok=True)
    for name, text in scripts.items():
        write_atomically(folder / name, os.fsencode(text))
    return folder / "submit.sh"


def _ranges(numbers: list[int]) -> str:
    """Rising numbers as Slurm writes them: 0-3,7."""
    present = set(numbers)
    firsts, lasts = ([n for n in numbers if n + step not in present] for step in (-1, 1))
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
