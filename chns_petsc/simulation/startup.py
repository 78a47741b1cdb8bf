"""From a case to a loop that is ready to step. All input is checked before the first file is touched."""

import math
from dataclasses import replace

from chns_petsc.case import Case
from chns_petsc.case.pulses import refuse_short_pulses
from chns_petsc.physics.forcing import Sources
from chns_petsc.physics.grid import Grid
from chns_petsc.simulation import runtime
from chns_petsc.simulation.arrays import owned_block
from chns_petsc.simulation.destination import Destination
from chns_petsc.simulation.disk import disk_warnings
from chns_petsc.simulation.header import input_warnings, run_header
from chns_petsc.simulation.initial_defaults import choose_defaults
from chns_petsc.simulation.loop import Services, TimeLoop
from chns_petsc.simulation.recorder import FolderRecorder
from chns_petsc.simulation.solid_source import SolidSource, try_stages
from chns_petsc.simulation.stages import case_at_checkpoint
from chns_petsc.simulation.supplied import Supplied, TimeLevel
from chns_petsc.stepping.stepper import Stepper


class Startup:
    """Making one builds the stepper and gives it its state. `release` then lets the loop record and call back."""

    def __init__(
        self, supplied: Supplied, grid: Grid, solids: SolidSource, destination: Destination, services: Services
    ) -> None:
        self._destination, self._reporter, self._comm = destination, services.reporter, grid.comm
        case = supplied.case
        self._checkpoint = resumed = destination.read_checkpoint(case, owned_block(grid))
        given_options = runtime.user_options()
        self.options = case.solver.petsc_options | given_options
        python_parts = self._python_parts(supplied)

        runtime.check_solver_types(self.options)
        now = self._checkpoint.scalars["row"]["time"] if self._checkpoint else 0.0
        for index, stage in enumerate(case.in_each_stage()):
            replace(supplied, case=stage).check_formulas(grid, now + case.time.dt, resuming=bool(resumed or index))
            refuse_short_pulses(stage, now, supplied.keys)
        supplied.check_forcing(grid, now + case.time.dt)
        services.poll.vote()
        self._levels: list[TimeLevel] = [] if resumed else supplied.levels(grid, services.poll.vote)
        case, self._warnings = choose_defaults(supplied, grid, self._levels[0]) if self._levels else (case, [])
        stored = case.settled().replace({"from_python": python_parts}) if python_parts else case.settled()
        self._stored_case = runtime.with_options(stored, given_options)
        self._changes = destination.changes(self._stored_case)
        self.case = case
        if case.stages.values:
            try_stages(case, grid)
            case = case_at_checkpoint(case, resumed.scalars) if resumed else case
            grid.take_physics(case)

        def forcing(stage: Case) -> Sources:
            return replace(supplied, case=stage).forcing()

        with runtime.blaming_options(self.options):
            stepper = Stepper(case, grid, forcing(case))
            services.cleanup.callback(stepper.destroy)
            if self._checkpoint is not None:
                stepper.import_state(self._checkpoint.arrays, self._checkpoint.scalars["model"])
                self._checkpoint.arrays.clear()
            else:
                stepper.give_scalars(supplied.stored_scalars(grid))
                self._first_row = stepper.start(*self._levels.pop(0), inertia=supplied.inertia(grid))

        self._warnings += solids.warnings_on(grid)
        self._contents = [*solids.describe(grid), *supplied.description]
        recorder = None
        if destination.writes:
            launch = runtime.describe_launch(grid.comm, self.options) | {"changes": self._changes}
            parts = (destination, self._stored_case, stepper, launch, self._reporter, resumed)
            recorder = FolderRecorder(*parts, given_steps=len(self._levels), store_solids=solids.store)
            services.cleanup.callback(recorder.close)
            if grid.comm.rank == 0:
                services.stop_tests.watch(recorder.location, math.prod(grid.cells))
        self.loop = TimeLoop(case, stepper, forcing, recorder, services)

    def _python_parts(self, supplied: Supplied) -> list[str]:
        """The keys that the case can't hold. Behind a checkpoint, initial data need not be given again."""
        case, parts = supplied.case, set(supplied.keys)
        if earlier := self._destination.earlier:
            initial_parts = {key for key in earlier.from_python if key.startswith("initial.")}
            if self._checkpoint is not None:
                parts |= initial_parts
            elif initial_parts - parts:
                earlier.require_python_parts(tuple(parts))
        case.require_python_parts(tuple(parts))
        return sorted(parts)

    def release(self) -> None:
        loop, destination = self.loop, self._destination
        if self._checkpoint is not None:
            assert destination.earlier is not None
            if self._checkpoint.warning:
                self._reporter.warn(self._checkpoint.warning)
            loop.restore(self._checkpoint.scalars, destination.earlier, destination.status.get("status") == "finished")
            self._announce_resume()
            return
        if destination.earlier is not None:
            self._reporter.warn(f"{destination.path} has no checkpoint yet, so its run starts again", "note")
        self._announce()
        loop.record_given_level(self._first_row)
        if self._levels:
            loop.record_given_level(loop.stepper.add_level(*self._levels.pop(), loop.case.time.dt))

    def _announce_resume(self) -> None:
        loop, warn = self.loop, self._reporter.warn
        where = f"{loop.path} at step {loop.stepper.step}, t = {loop.stepper.time:.10g}"
        if loop.stop_reason == "stop_file":
            warn(f"the file STOP holds {where}; delete it to resume", "note")
        elif loop.status == "finished":
            cure = "more stages.values go" if loop.stop_reason == "stages" else "a later --end goes"
            warn(f"nothing is left to do for {where}; {cure} on", "note")
        else:
            self._announce()
            self._reporter.say(f"Resuming {where}")
            for change in self._changes:
                warn(f"from here on, {change}", "note")

    def _announce(self) -> None:
        loop, folder = self.loop, self._destination.path
        self._reporter.say(run_header(loop.case, self._comm.size, folder, self._contents))
        for warning in disk_warnings({folder: loop.case}) if folder and self._comm.rank == 0 else ():
            self._reporter.warn(warning)
        case = replace(self._stored_case, automatic=loop.case.automatic)  # the stored case has numbers in their place
        for warning in input_warnings(case, loop.control.final_time()) + self._warnings:
            self._reporter.warn(warning)
        if note := loop.time_dependence.note:
            self._reporter.warn(note, "note")
