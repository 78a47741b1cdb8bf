"""The public face of a run."""

import atexit
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from chns_petsc.backend.cache import notices
from chns_petsc.case import Case
from chns_petsc.case.case import with_defaults_of
from chns_petsc.errors import InputError, SolverError
from chns_petsc.mesh.partition import split_ranks
from chns_petsc.mesh.stencil import Array
from chns_petsc.parallel import Poll, abort_on_uncaught_exceptions
from chns_petsc.physics.grid import Grid
from chns_petsc.schema.fields import face_axis, field_names
from chns_petsc.simulation import preflight, runtime
from chns_petsc.simulation.arrays import Function, owned_block
from chns_petsc.simulation.destination import Destination
from chns_petsc.simulation.launcher import refuse_separate_runs
from chns_petsc.simulation.loop import Services, TimeLoop
from chns_petsc.simulation.own_columns import OwnColumns
from chns_petsc.simulation.progress import Reporter
from chns_petsc.simulation.requirements import check_build
from chns_petsc.simulation.solid_source import SolidSource
from chns_petsc.simulation.startup import Startup
from chns_petsc.simulation.stopping import StopTests, catching_signals
from chns_petsc.simulation.summary import Summary
from chns_petsc.simulation.supplied import Supplied
from chns_petsc.stepping.schedule import positive, user_callback

# The last simulation to write to each folder, until it is closed. A notebook's cell that is run again takes over.
_holders: dict[Path, "Simulation"] = {}


@atexit.register
def _close_forgotten() -> None:
    """HDF5 would close their files only after MPI has ended, and crash."""
    for simulation in reversed(list(_holders.values())):
        simulation.close()


class Simulation:
    """One run of a case on the ranks of `comm`, all of which make the same calls. Use it in a `with` block.

    `case` is a Case, a file or a built-in name; under `resume`, None means the folder's own. `output` is a folder,
    True for a new one under results/, or None to write nothing. `max_wall_time` counts seconds from now.
    """

    def __init__(
        self,
        case: Case | str | os.PathLike[str] | None,
        output: str | os.PathLike[str] | bool | None = None,
        *,
        comm: MPI.Intracomm | None = None,
        overwrite: bool = False,
        resume: bool = False,
        allow_change: bool = False,
        max_wall_time: float | None = None,
        quiet: bool = False,
    ) -> None:
        runtime.require_real_petsc()
        refuse_separate_runs(MPI.COMM_WORLD.size)
        abort_on_uncaught_exceptions(MPI.COMM_WORLD)
        self._comm = MPI.COMM_WORLD if comm is None else comm
        stop_tests = StopTests(None if max_wall_time is None else positive("max_wall_time", max_wall_time))
        reporter = Reporter(self.comm.rank == 0, quiet)
        notices.say = reporter.say
        columns = OwnColumns(self.comm, reporter.warn)
        self._cleanup = ExitStack()
        self._services = Services(
            Poll(self.comm), reporter, stop_tests, runtime.Stopwatch(), [], columns, self._cleanup
        )
        self._cleanup.callback(self._services.poll.close)
        self._started: TimeLoop | None = None
        self._closed = self._has_run = self._busy = False
        self._options: dict[str, str | None] = {}
        try:
            with self._services.poll.guard(), self._services.stopwatch("setup"):
                self._case = self._prepare(case, output, overwrite, resume, allow_change)
                resumed, earlier = self._destination.folder, self._destination.earlier
                self._solids = SolidSource(self.case, self.comm, resumed.location if resumed else None, earlier)
                self._grid = Grid(self.case, self.comm, self._solids)
                self._cleanup.callback(self._grid.destroy)
                self._solids.confirm(self._grid)
        except BaseException:
            self._cleanup.close()
            raise
        self._supplied = Supplied(self.case, {})

    def _prepare(self, case: Any, output: Any, overwrite: bool, resume: bool, allow_change: bool) -> Case:
        if case is not None and not isinstance(case, Case):
            case = Case.load(case)
        self._services.poll.vote()
        path = None if output is None or isinstance(output, bool) else Path(output).expanduser()
        holder = _holders.get(path.resolve()) if path and (overwrite or resume) else None
        if holder and holder.comm == self.comm and not holder._busy and holder.summary.status != "running":
            holder.close()
        self._destination = Destination(path or output, self.comm, overwrite, resume, allow_change)
        self._cleanup.callback(self._destination.close)
        earlier = self._destination.earlier
        if case is None and earlier is None:
            raise InputError(f"{path} holds no run to resume, and no case is given" if resume else "no case is given")
        if resume and earlier is None:
            self._services.reporter.warn(f"{path} holds no run to resume, so {case.name} starts there", "note")
        case = with_defaults_of(case, earlier) if case and earlier else case or earlier
        self._destination.changes(case, allowed=True)  # another grid is refused before it is built
        preflight.check_schedules(case)
        split_ranks(case.domain.cells, self.comm.size)
        preflight.check_memory(case, self.comm)
        check_build(case, self.comm.size, self._destination.writes)
        return case

    def set_initial(
        self,
        phi: Function | ArrayLike | None = None,
        velocity: Sequence[Function | ArrayLike] | ArrayLike | None = None,
        *,
        next_phi: Function | ArrayLike | None = None,
        next_velocity: Sequence[Function | ArrayLike] | ArrayLike | None = None,
    ) -> None:
        """Start from functions of x, y(, z), or from whole fields as arrays.

        `next_*` give the level at t = dt as well, in place of a first step.
        """
        if next_velocity is not None and next_phi is None:
            raise InputError("set_initial: next_velocity needs next_phi")
        self._supply("initial", phi, velocity)
        self._supply("next", next_phi, next_velocity)

    def set_forcing(self, phi: Function | None = None, velocity: Sequence[Function] | None = None) -> None:
        """Force with functions of x, y(, z) and t."""
        self._supply("forcing", phi, velocity)

    def _supply(self, section: str, phi: Any, velocity: Any) -> None:
        if self._started is not None:
            raise InputError("initial data and forcing must be set before the simulation starts")
        self._supplied.give(f"{section}.phi", phi, self._grid)
        self._supplied.give(f"{section}.velocity", velocity, self._grid)

    def add_callback(
        self,
        function: Callable[["Simulation"], object],
        *,
        every: float | None = None,
        steps: int | None = None,
        at: Iterable[float] | None = None,
    ) -> None:
        """Call `function(simulation)` on all ranks: `every` so much time, every so many `steps`, or `at` some times."""
        if not callable(function):
            raise InputError(f"add_callback: {function!r} is not a function")
        callback = user_callback(lambda: function(self), every, steps, at)
        callback.arm(self._started.stepper.time if self._started else 0.0)
        self._services.callbacks.append(callback)

    def add_column(self, name: str, function: Callable[["Simulation"], float]) -> None:
        """Store `function(simulation)` in the diagnostics at each step. All ranks call it, and must get one number."""
        if not callable(function):
            raise InputError(f"add_column: {function!r} is not a function")
        self._services.columns.add(self.case, name, lambda: function(self))

    def start(self) -> None:
        """Make step 0, or load the checkpoint. Whatever needs the state does this by itself."""
        if self._started is not None:
            return
        if self._busy:
            raise InputError(
                "a forcing or an initial function can't read the simulation's state, which doesn't exist when they "
                "are first called. For a forcing that depends on a field, let a callback keep that field in a variable."
            )
        with self._working("setup"):
            startup = Startup(self._supplied, self._grid, self._solids, self._destination, self._services)
            self._started, self._options, self._case = startup.loop, startup.options, startup.case
            if self.folder is not None:
                _holders[key := self.folder.resolve()] = self
                self._cleanup.callback(_holders.pop, key, None)
            startup.release()

    def step(self, dt: float | None = None) -> dict[str, Any]:
        """Take one step and return its row. A given `dt` is taken as it is, with no control of the error."""
        loop = self._loop
        with self._working("stepping"), runtime.blaming_options(self._options):
            loop.step(None if dt is None else positive("dt", dt))
        return self.row

    def run(self) -> Summary:
        """Step until the end, or until something asks for a stop. Called again after a stop, it goes on."""
        with catching_signals():
            loop, reporter = self._loop, self._services.reporter
            with self._working("stepping"), runtime.blaming_options(self._options):
                if self._has_run:
                    loop.reconsider()
                self._has_run = True
                if loop.stop_reason is None:
                    bar_allowed = not any(map(runtime.prints_each_step, self._options))
                    reporter.begin(self.time, loop.control.final_time(), bar_allowed)
                while loop.stop_reason is None:
                    loop.step(unwatched=True)
        reporter.say(str(self.summary))
        return self.summary

    def stop(self) -> None:
        """Stop after this step, with a checkpoint. For callbacks; one rank asking is enough."""
        self._services.stop_tests.requested = True

    @contextmanager
    def _working(self, stage: str) -> Iterator[None]:
        if self._closed or self._busy:
            raise InputError("the simulation is closed" if self._closed else "a callback can't take steps itself")
        self._busy = True
        try:
            with self._services.poll.guard(), self._services.stopwatch(stage):
                yield
        except BaseException as error:
            kept = self._started.fail(error) if self._started is not None else ""
            if kept and isinstance(error, SolverError):
                error.args = (f"{error}\n{kept}",)
            raise
        finally:
            self._busy = False

    @property
    def _loop(self) -> TimeLoop:
        self.start()
        assert self._started is not None
        return self._started

    @property
    def case(self) -> Case:
        return self._case

    @case.setter
    def case(self, _: object) -> None:
        raise AttributeError(
            "a simulation keeps the case that it was made with. Make a new Simulation from case.replace(...); "
            "with resume=True, it goes on from this one's folder."
        )

    @property
    def comm(self) -> MPI.Intracomm:
        return self._comm

    @property
    def folder(self) -> Path | None:
        """With `output=True`, it is known once the simulation has started."""
        return self._destination.path

    @property
    def time(self) -> float:
        return self._loop.stepper.time

    @property
    def step_number(self) -> int:
        return self._loop.stepper.step

    @property
    def finished(self) -> bool:
        """Whether `run` would return now: at the end, a steady state or the last stage, or if asked to stop."""
        return self._loop.stop_reason is not None

    @property
    def speed_scale(self) -> float:
        """The largest of the current speed, the walls' speeds and the capillary speed."""
        return self._loop.stepper.speed_scale

    @property
    def energy_scale(self) -> float:
        """The largest energy or summed input so far."""
        return self._loop.stepper.energy_scale

    @property
    def row(self) -> dict[str, Any]:
        """The diagnostics of the last step."""
        return dict(self._loop.row)

    @property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """All rows from step 0, by column."""
        return self._loop.diagnostics()

    @property
    def stage(self) -> int | None:
        """The number, from 1, of the stage that the last step belongs to. None if the case has no stages."""
        return stages.number if (stages := self._loop.stages) else None

    @property
    def stages(self) -> dict[str, np.ndarray]:
        """A row for each stage that has ended, by column."""
        return stages.table() if (stages := self._loop.stages) else {}

    @property
    def summary(self) -> Summary:
        return self._loop.summary()

    @property
    def owned(self) -> tuple[slice, ...]:
        """Where this rank's block lies in a whole field, which is indexed [z, y, x]."""
        return owned_block(self._grid).slices

    def coordinates(self, name: str = "phi") -> tuple[Array, ...]:
        """x, y(, z) of this rank's block of a field, ready to broadcast."""
        return self._grid.coordinates(face_axis(self._known(name)))

    def field(self, name: str) -> Array:
        """A copy of this rank's block. u, v and w are on the lower faces of its cells."""
        if self._closed:
            raise InputError("the simulation is closed; read its fields inside the with block, or through Results")
        name = self._known(name)
        return np.array(self._loop.stepper.fields((name,))[name])

    def gather(self, name: str) -> Array:
        """A whole field, on every rank. For grids that one rank can hold."""
        block = self.field(name)
        whole = np.empty(self._grid.cells[::-1] + block.shape[self._grid.dim :])
        for place, values in self.comm.allgather((self.owned, block)):
            whole[place] = values
        return whole

    def _known(self, name: str) -> str:
        if name not in (
            names := field_names(self._grid.dim, self._grid.flow) + tuple(it.name for it in self.case.scalars)
        ):
            raise InputError(f"there is no field {name!r}; this case has {', '.join(names)}")
        return name

    def close(self) -> None:
        """Store the state if steps were taken since the last stop, close the files and free PETSc's objects."""
        if self._closed:
            return
        if self._busy:
            raise InputError("a callback can't close the simulation; stop() ends the run after this step")
        with self._cleanup:
            try:
                with self._working("output"):
                    self._services.poll.vote()
                    if self._started is not None and self._started.status == "running":
                        self._started.conclude("script")
            finally:
                self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None or self._closed:
            self.close()
            return
        # An exception from the script's own lines may be on this rank alone, and closing is collective.
        try:
            with self._working("output"):
                raise error
        finally:
            self._closed = True
            self._cleanup.close()
