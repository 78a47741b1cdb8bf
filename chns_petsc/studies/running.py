"""Running members inside this job: side by side on groups of its ranks, or one at a time for a scaling study."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mpi4py import MPI

from chns_petsc.console import write_line
from chns_petsc.parallel import error_text, groups_of, on_root, together_sleeping
from chns_petsc.simulation.progress import editing_warnings
from chns_petsc.simulation.simulation import Simulation
from chns_petsc.simulation.stopping import StopTests, defer_termination
from chns_petsc.simulation.summary import duration
from chns_petsc.studies.folder import claim, forget_outdated, mark_failed, reset_claims
from chns_petsc.studies.outcomes import ERROR_FILE, OUTDATED, holds_current_run
from chns_petsc.studies.plan import Member


class Runner:
    """Runs members into their folders under `root`. One that fails is marked, and the others go on."""

    def __init__(self, max_wall_time: float | None, quiet: bool) -> None:
        self.quiet = quiet
        self.failures: dict[int, int] = {}  # the exit status by member, of those that this rank has seen fail
        self._deadline = None if max_wall_time is None else time.monotonic() + max_wall_time
        self._stop_tests = StopTests(max_wall_time)
        self._out_of_time = False

    def work_in(self, root: Path) -> None:
        defer_termination()
        self.root = root
        self._stop_tests.watch(root, cells=0)

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - time.monotonic(), 1e-9)

    def stop_reason(self) -> str | None:
        """This rank's reason to start no further member."""
        return self._stop_tests.reason(look_now=True) or ("wall_time" if self._out_of_time else None)

    def note_start(self) -> None:
        """A job's first member starts however little time is left."""
        self._stop_tests.has_advanced = True

    def say(self, member: Member, text: str) -> None:
        if not self.quiet:
            write_line(f"{member} {text}")

    def side_by_side(self, members: Sequence[Member], world: MPI.Intracomm, size: int) -> None:
        """Each group of `size` ranks takes the next member that no other has taken."""
        action = f"write in {self.root}"
        on_root(world, action, lambda: reset_claims(self.root))
        with groups_of(size, world) as group, together_sleeping(world, action):
            for member in members:
                if group is None or group.allreduce(self.stop_reason() is not None, MPI.LOR):
                    break
                if on_root(group, action, partial(claim, member, self.root)):
                    self.run(member, group)
        on_root(world, action, lambda: reset_claims(self.root))

    def one_at_a_time(self, members: Sequence[Member], world: MPI.Intracomm, progress: bool) -> None:
        """Each member gets the ranks that it asks for, or else all."""
        for member in members:
            if world.allreduce(self.stop_reason() is not None, MPI.LOR):
                break
            with (
                groups_of(member.ranks or world.size, world, count=1) as group,
                together_sleeping(world, f"run {member}"),
            ):
                if group:
                    self.run(member, group, progress)

    def run(self, member: Member, comm: MPI.Intracomm, progress: bool = False) -> None:
        folder, speaks = self.root / member.name, comm.rank == 0
        self.note_start()
        if speaks:
            self.say(member, f"starts on {comm.size} rank{'s' * (comm.size > 1)}")
        forget = partial(on_root, comm, f"write in {folder}", partial(forget_outdated, folder))
        try:
            start = on_root(comm, f"write in {folder}", lambda: _unmark(folder))
            left, quiet = self.seconds_left(), self.quiet or not progress
            simulation = Simulation(member.case, folder, comm=comm, max_wall_time=left, quiet=quiet, **start)
            with editing_warnings(lambda text: f"member {member.number}: {text}"), simulation:
                simulation.add_callback(lambda it: forget() if it.step_number == 1 else None)
                summary = simulation.run()
                if summary.folder is not None:  # as it is for a run that ends at step 0
                    forget()
        except Exception as error:  # it is raised on all ranks of the group
            self.failures[member.number] = getattr(error, "exit_status", 1)
            if speaks:
                self.fail(member, error_text(error).removeprefix("error: "))
            return
        self._out_of_time = summary.stop_reason == "wall_time"
        if speaks:
            _unmark(folder)  # a second job on this member, turned away by its lock, may have left a mark
            took = duration(summary.seconds["total"])
            self.say(member, f"{summary.status} at step {summary.step}, t = {summary.time:.6g}, after {took}")

    def fail(self, member: Member, message: str) -> None:
        mark_failed(self.root / member.name, message)
        write_line(f"{member} failed: {message}", error=True)


def _unmark(folder: Path) -> dict[str, bool]:
    """Forget an earlier failure, and tell whether there is a run to go on with or to replace."""
    (folder / ERROR_FILE).unlink(missing_ok=True)
    return {"resume": holds_current_run(folder), "overwrite": (folder / OUTDATED).exists()}
