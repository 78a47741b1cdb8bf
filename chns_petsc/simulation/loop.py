"""The time loop: solve, accept, record, call back, and vote on whether to go on."""

import math
import shlex
from array import array
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from chns_petsc.case import Case
from chns_petsc.diagnostics.drops import Drops
from chns_petsc.errors import ChnsError, InputError, RunawayError, WideCellsError
from chns_petsc.parallel import Poll, on_root
from chns_petsc.physics.forcing import Sources
from chns_petsc.schema.columns import COUNT_COLUMNS
from chns_petsc.simulation.own_columns import OwnColumns
from chns_petsc.simulation.progress import Reporter
from chns_petsc.simulation.quality import QualityIndicators, volume_lost
from chns_petsc.simulation.recorder import FolderRecorder
from chns_petsc.simulation.run_warnings import RunWarnings
from chns_petsc.simulation.runtime import Stopwatch
from chns_petsc.simulation.stages import StageSequence
from chns_petsc.simulation.stopping import StopTests, defer_termination
from chns_petsc.simulation.summary import Summary, Totals, energy_round_off
from chns_petsc.stepping import schedule
from chns_petsc.stepping.schedule import Callback
from chns_petsc.stepping.step_control import StepControl, Work
from chns_petsc.stepping.stepper import Stepper
from chns_petsc.stepping.time_dependence import TimeDependence
from chns_petsc.storage.files import CASE, CHECKPOINT
from chns_petsc.storage.folder import read_status

_EXTREMES = ("phi_min", "phi_max")


@dataclass(frozen=True)
class Services:
    """The parts of a simulation that exist before its stepper does."""

    poll: Poll
    reporter: Reporter
    stop_tests: StopTests
    stopwatch: Stopwatch
    callbacks: list[Callback]
    columns: OwnColumns
    cleanup: ExitStack


class TimeLoop:
    """All methods are collective."""

    def __init__(
        self,
        case: Case,
        stepper: Stepper,
        forcing: Callable[[Case], Sources],
        recorder: FolderRecorder | None,
        services: Services,
    ) -> None:
        """`case` has the physics of the stepper, and `forcing` gives the sources of any stage's case."""
        self.case, self.stepper, self.recorder, self._forcing = case, stepper, recorder, forcing
        self._poll, self._reporter, self._stop_tests = services.poll, services.reporter, services.stop_tests
        self._stopwatch, self._callbacks = services.stopwatch, services.callbacks
        self.stages = StageSequence(case, self._reporter) if case.stages.values else None
        self._take_control(case)
        volume, passages = stepper.grid.geometry.volume, stepper.grid.passages
        self._warnings = RunWarnings(
            case, self._reporter.warn, stepper.unused_options, volume, passages.narrow_share if passages else 0.0
        )
        self._frames = Callback(self._write_frame, schedule.frame_times(case))
        self._checkpoints = Callback(self._ask_checkpoint, schedule.every(case.output.checkpoint_every), at_start=False)
        self._drops, self._own_columns = Drops(case, stepper.grid, stepper.fluid_domain), services.columns
        self._lists = Callback(self._list_drops, schedule.every(case.output.drops_every))
        self.row: dict[str, Any] = {}
        self._columns: dict[str, array] = {}  # all rows, if there is no recorder
        self.totals, self._round_off = Totals(), energy_round_off(case)
        self._quality: QualityIndicators | None = None  # from the first row on
        self.status = "stopped"
        self.stop_reason: str | None = None
        self._first_step = stepper.step
        self._row_recorded = True  # if not, the files lack a part of this step, and no checkpoint may claim it
        self._extra_frame_step: int | None = None
        self._opened = self._checkpoint_asked = False
        self._step_ended = self._checkpointed = monotonic()
        for callback in (self._frames, self._lists, self._checkpoints, *self._callbacks):
            callback.arm(stepper.time)

    def _take_control(self, case: Case) -> None:
        self.time_dependence = TimeDependence(case, self.stepper.grid, self._forcing(case))
        self.control = StepControl(case, self.stepper, self.time_dependence, self._reporter.warn)

    @property
    def ending(self) -> str | None:
        """Why the run is over, if it is."""
        return "stages" if self.stages and self.stages.is_over else self.control.ending

    @property
    def path(self) -> Path | None:
        return self.recorder.path if self.recorder else None

    def diagnostics(self) -> dict[str, np.ndarray]:
        if self.recorder:
            return self.recorder.diagnostics()
        return {name: np.array(values) for name, values in self._columns.items()}

    def record_given_level(self, row: dict[str, Any]) -> None:
        defer_termination()
        self._warnings.check_row(row)
        if row["step"] == 0:
            self._warnings.check_drops(lambda: self._drops.smallest(self.stepper.state))
        if row["step"] == 0 and self.stages:
            self.stages.begin(self.case, row["time"], 0)
        self._set_running()
        self._end_step(row, Work())

    def restore(self, scalars: dict[str, Any], earlier: Case, was_finished: bool) -> None:
        if folder := self.path:  # a checkpoint can't hold the time that it took to write
            status = on_root(self.stepper.grid.comm, f"read {folder}", lambda: read_status(folder))
            self._stop_tests.checkpoint_seconds = status.get("checkpoint_seconds")
        self.control.import_state(scalars["control"], earlier)
        self._warnings.restore(scalars)
        if self.stages:
            self.stages.import_state(scalars.get("stages"))
        self._drops.import_state(self.stepper.state, scalars.get("drops", {}))
        self.row, self.totals = scalars["row"], Totals(**scalars["totals"])
        self._quality = QualityIndicators.restored(scalars.get("tally") or {it: self.row[it] for it in _EXTREMES})
        self.reconsider()
        if self.status == "finished" and not was_finished:  # it was killed in its last moments, or has a new end
            reason = self.stop_reason
            self._set_running()
            self.conclude(reason)

    def reconsider(self) -> None:
        """Look at the reasons to stop afresh, before going on with a run that has stopped."""
        self.stop_reason = self.ending or self._poll.vote(self._stop_tests.reason(look_now=True))[0]
        if self.ending:
            self.status = "finished"

    def step(self, dt: float | None = None, unwatched: bool = False) -> None:
        """If it is `unwatched`, the caller reads no file before the run stops."""
        if dt is None and self.control.ending == "end":
            raise InputError(f"the run is at its end, t = {self.stepper.time:g}")
        if dt is None and self.ending == "stages":
            raise InputError(f"the run has ended its last stage, at t = {self.stepper.time:g}")
        defer_termination()
        if self.status != "running":
            self._set_running()
        scheduled = [it.next_time for it in (self._frames, self._lists, self._checkpoints, *self._callbacks)]
        longest = math.inf
        if stages := self.stages:
            if stages.present is None and not stages.is_over:
                self._begin_stage(stages)
            scheduled.append(stages.deadline)
            longest = stages.longest_step(self.stepper.time)
        if self.stepper.grid.motion.must_turn:
            self._rebuild(self.stepper.turn)
        attempt, work = self.control.solve(scheduled, dt, longest)
        self._row_recorded, self._stop_tests.has_advanced = False, True
        row = self.stepper.accept()
        self.control.learn(attempt, row)
        self._warnings.after_step(row, attempt.phi_change, attempt.courant, self.stepper.thin_places)
        self._end_step(row, work, unwatched and not (self._callbacks or self._own_columns))
        if self.status == "running" and (fault := self.stepper.wide_cell_fault()):
            raise WideCellsError(self._describe_wide_cells(*fault))

    def _describe_wide_cells(self, where: str, ranges: str) -> str:
        settings, left = ["--set", f"domain.fine={ranges}"], self.case.last_time - self.stepper.time
        cause = (
            f"at t = {self.stepper.time:.6g} the interface has reached wide cells {where}, so the run stops before its "
            f"answer goes wrong. Start again with {shlex.join(settings)}"
            + ", or let [frame] follow it"
            * (not self.case.frame.axes)
        )
        if not self.path:
            return cause
        # The stored case has the numbers that "auto" chose, which a new run would choose anew.
        onward = ["run", str(self.path / CASE), *settings, "--set", f"initial.file={self.path / CHECKPOINT}"]
        onward += ["--end", f"{left:.10g}"] * (0.0 < left < math.inf) + ["--output", f"{self.path}-next"]
        command = shlex.join(["python", "-m", "chns_petsc", *onward])
        return f"{cause}.\nOr go on from here on that grid, in a new run whose time starts at 0: {command}"

    def _begin_stage(self, stages: StageSequence) -> None:
        """Like a resume with other physics, and from a first step."""
        case, stepper = stages.next_case(), self.stepper
        self._rebuild(lambda: stepper.take_physics(case, self._forcing(case)))
        self._take_control(case)
        stages.begin(case, stepper.time, stepper.step)

    def _rebuild(self, change_stepper: Callable[[], None]) -> None:
        stepper, drops = self.stepper, self._drops.export_state()
        self._row_recorded = False  # a stepper that is half built has no state to store
        with self._stopwatch("setup"):
            change_stepper()
            self._drops = Drops(self.case, stepper.grid, stepper.fluid_domain)
            self._drops.import_state(stepper.state, drops)
        self._row_recorded, self._step_ended = True, monotonic()

    def _end_stage(self, row: dict[str, Any]) -> None:
        self._write_frame()
        if self._drops.are_followed:
            self._list_drops()
        if self.recorder:
            with self._stopwatch("output"):
                self.recorder.write_stage(row)
        self._ask_checkpoint()

    def _end_step(self, row: dict[str, Any], work: Work, unwatched: bool = False) -> None:
        step, time = self.stepper.step, self.stepper.time
        self._row_recorded = False
        is_due = schedule.reached(time, min(self._frames.next_time, self._lists.next_time))
        self._frames.call_if_due(step, time)
        if self._drops.are_followed:
            row = {**row, "drop_count": self._drops.follow(self.stepper.state)}
            self._lists.call_if_due(step, time)
        now = monotonic()
        self.row = {**row, **vars(work), "step_seconds": now - self._step_ended}
        self._step_ended = now
        self.totals.add(self.row, self.stepper.energy_scale, self._round_off)
        self._quality = self._quality or QualityIndicators(row["phi_min"], row["phi_max"])
        self._quality.add(row, self.stepper.grid.geometry.volume, bool(self._warnings.thin_places))
        failure = self._own_columns.add_to(self.row)  # which must not cost the run its last step
        self._write_row(may_wait=unwatched and not is_due)
        if self.stages and (ended := self.stages.judge(self.row)):
            self._end_stage(ended)
        self._row_recorded = True
        if failure:
            raise failure
        if self._callbacks:
            self._poll.vote()  # so that they find this row in the file, on every rank

        for callback in (self._checkpoints, *self._callbacks):
            callback.call_if_due(step, time)
        self._reporter.show(self.row, self.stages.progress(time) if self.stages else None)
        self._stop_tests.note_step(self.row["step_seconds"])
        overdue = now - self._checkpointed >= self.case.output.checkpoint_wall_time
        wanted = overdue or self._checkpoint_asked or bool(self.recorder and self.recorder.has_lost_rows)
        reason, checkpoint = self._poll.vote(self._stop_tests.reason(), wanted)
        if reason := self.ending or reason:
            self.conclude(reason)
        elif checkpoint:
            self._write_checkpoint()
            self._write_status()

    def conclude(self, reason: str | None, error: BaseException | None = None) -> None:
        """Store the present state, and say in run.json why it is the last."""
        finished = error is None and self.ending is not None
        self._reporter.end()
        if self._write_frame() and not finished:
            self._extra_frame_step = self.stepper.step
        if finished and self._drops.are_followed:
            self._list_drops()
        self._write_checkpoint()
        self.status, self.stop_reason = "finished" if finished else "stopped", reason
        if error is None:
            self._write_status()

    def fail(self, error: BaseException) -> str:
        """Keep what can be kept after a failure that all ranks know of, and say what that is."""
        self._reporter.end()
        if self.status != "running":
            return ""
        if (
            isinstance(error, InputError) and self.recorder and self.recorder.untouched
        ):  # bad input changes no stored file
            self.status = "failed"
            return ""
        kept = ""
        with suppress(ChnsError):  # the disk that is full now may well be the cause
            if self._row_recorded and self._opened:
                self.conclude(None, error)
                kept = f"The last good state, step {self.stepper.step}, is stored in {self.path} for --resume."
                if isinstance(error, WideCellsError):
                    kept = f"The last good state, step {self.stepper.step}, is stored in {self.path}."
                elif isinstance(error, RunawayError):
                    kept = f"The last frame in {self.path} shows where it is fastest."
        self.status, self.stop_reason = "failed", None
        with suppress(ChnsError):
            self._write_status(error=str(error) or type(error).__name__)
        return kept if self.path else ""

    def summary(self) -> Summary:
        where = (self.status, self.stop_reason, self.stepper.step, self.stepper.time, self.path)
        figures = asdict(self.totals) | self._quality_figures()
        if self.stages:
            figures |= {"stages": len(self.stages.ended), "unsettled_stages": self.stages.unsettled}
        return Summary(*where, **figures, seconds=self._stopwatch.seconds())

    def _quality_figures(self) -> dict[str, Any]:
        if self._quality is None:
            return {}
        lost, _ = volume_lost(self._warnings.first, self.row, self.stepper.grid.geometry.volume) or (None, None)
        change, drop = self._drops.worst_change or (None, None)
        volumes = {"volume_lost": lost, "worst_drop": drop, "worst_drop_change": change}
        return volumes | self._quality.figures(self.case, self._round_off)

    def _set_running(self) -> None:
        self.status, self.stop_reason, self._opened = "running", None, False
        self._write_status()
        if self.recorder:
            with self._stopwatch("output"):
                self.recorder.open()
        self._opened = True
        self._step_ended = monotonic()

    def _ask_checkpoint(self) -> None:
        """It is written after the vote, when it is known that no callback has failed and the run goes on."""
        self._checkpoint_asked = True

    def _write_row(self, may_wait: bool) -> None:
        if self.recorder:
            with self._stopwatch("output"):
                return self.recorder.write_row(self.row, may_wait)
        earlier = len(self._columns.get("step", ()))
        for name, value in self.row.items():
            if name not in self._columns:
                self._columns[name] = array("q" if name in COUNT_COLUMNS else "d", [np.nan] * earlier)
            self._columns[name].append(value)

    def _write_frame(self) -> bool:
        with self._stopwatch("output"):
            return self.recorder is not None and self.recorder.write_frame()

    def _list_drops(self) -> None:
        if self._drops.listed_step != self.stepper.step:
            table = self._drops.table(self.stepper.state, self.stepper.step, self.stepper.time)
            if self.recorder:
                with self._stopwatch("output"):
                    self.recorder.write_drops(table)

    def _write_checkpoint(self) -> None:
        began = monotonic()
        scalars = {
            "row": self.row,
            "first_row": self._warnings.first,
            "totals": asdict(self.totals),
            "tally": asdict(self._quality) if self._quality else {},
            "control": self.control.export_state(),
            "drops": self._drops.export_state(),
            "extra_frame": self._extra_frame_step == self.stepper.step,
        }
        if self.stages:
            scalars["stages"] = self.stages.export_state()
        if self.recorder:
            with self._stopwatch("output"):
                self.recorder.write_checkpoint(scalars)
        self._checkpoint_asked, self._checkpointed = False, monotonic()
        self._stop_tests.checkpoint_seconds = self._checkpointed - began

    def _write_status(self, **extra: str) -> None:
        if self.recorder is None:
            return
        step = self.stepper.step
        outcome = {"status": self.status, "stop_reason": self.stop_reason, **extra}
        status = {**outcome, "step": step, "time": self.stepper.time, "totals": asdict(self.totals)}
        status |= {"trust": self._quality_figures(), "checkpoint_seconds": self._stop_tests.checkpoint_seconds}
        launch = {**outcome, "first_step": self._first_step, "last_step": step, "timings": self._stopwatch.seconds()}
        with self._stopwatch("output"):
            self.recorder.write_status(status, launch)
