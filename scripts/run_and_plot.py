"""What `make run` does: run a case on the cores at hand, then draw it. The arguments are those of `run`.

The variables RANKS and MPIEXEC choose the number of ranks and the launcher.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

# The default case has too few cells to keep more ranks busy.
MOST_RANKS = 8
RESULTS = Path("results")


def cores_at_hand():
    """The physical cores that this process may use, within its container's quota."""
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    cores = set()
    for cpu in os.sched_getaffinity(0):
        threads = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        cores.add(threads.read_text() if threads.exists() else cpu)
    limit = Path("/sys/fs/cgroup/cpu.max")
    quota, period = limit.read_text().split() if limit.exists() else ("max", "")
    return len(cores) if quota == "max" else max(1, min(len(cores), int(quota) // int(period)))


def launcher():
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    return shlex.split(os.environ.get("MPIEXEC", "")) or [beside_python or "mpiexec"]


def named_folder(words):
    folder = None
    for word, following in zip(words, [*words[1:], None], strict=False):
        if word == "--output":
            folder = following
        elif word.startswith("--output="):
            folder = word.partition("=")[2]
    return Path(folder).expanduser() if folder else None


def run_job(command):
    """Ctrl-C becomes SIGUSR1, a stop with a checkpoint, since it would make Open MPI's launcher kill the ranks."""
    job = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)

    def ask_to_stop(*_):
        signal.signal(signal.SIGINT, lambda *_: job.terminate())  # the second Ctrl-C means now
        job.send_signal(signal.SIGUSR1)

    endings = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
    handlers = {number: lambda *_: job.terminate() for number in endings if signal.getsignal(number) != signal.SIG_IGN}
    earlier = {number: signal.signal(number, act) for number, act in {**handlers, signal.SIGINT: ask_to_stop}.items()}
    status = job.wait()
    for number, act in earlier.items():
        signal.signal(number, act)
    return status


def main(words):
    program = [sys.executable, "-m", "chns_petsc"]
    ranks = os.environ.get("RANKS") or str(min(cores_at_hand(), MOST_RANKS))
    command = [*launcher(), "-n", ranks, *program, *words]
    print(shlex.join(command), flush=True)
    earlier = set(RESULTS.glob("*"))
    try:
        status = run_job(command)
    except FileNotFoundError:
        sys.exit(f"There is no {command[0]}. Name your launcher, as in: make run MPIEXEC=srun")

    folder = named_folder(words) or max(set(RESULTS.glob("*")) - earlier, default=None)
    if status == 0 and folder and (folder / "run.json").exists() and "--dry-run" not in words:
        status = subprocess.call([*program, "plot", os.path.join(".", folder)])
        print(f"The results are in {folder}")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
