"""What a run tells its user, from one rank: a bar on a terminal, plain lines in a log, and warnings."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from time import monotonic, sleep
from typing import Any, TextIO

from chns_petsc.console import write_line
from chns_petsc.simulation.launcher import launched, open_terminal
from chns_petsc.simulation.summary import duration

BAR_SECONDS = 0.2
FORWARDING_SECONDS = 0.05  # for printed lines to pass through a launcher, which the bar goes around
LINE_SECONDS = (5.0, 300.0)  # a log gets a line after a tenth of the time so far, within these limits
UNTIMED_STEPS = 2  # the first of a launch compile the kernels and set up the solvers
WARNINGS_KEPT = 50

_log = logging.getLogger("chns_petsc")


@contextmanager
def editing_warnings(edit: Callable[[str], str | None]) -> Iterator[None]:
    """Pass the text of each warning through `edit`, which returns None to drop it."""

    def apply(record: logging.LogRecord) -> bool:
        record.msg, record.args = edit(record.getMessage()), ()
        return record.msg is not None

    _log.addFilter(apply)
    try:
        yield
    finally:
        _log.removeFilter(apply)


class Reporter:
    def __init__(self, root: bool, quiet: bool) -> None:
        self._root = root
        self._speaks = root and not quiet
        self._bar: Any = None
        self._terminal: TextIO | None = None
        self._next_report, self._began, self._steps = float("inf"), monotonic(), 0
        self.warnings: list[str] = []

    def say(self, text: str) -> None:
        if self._speaks:
            write_line(text)

    def interject(self, text: str) -> None:
        """Say something while the bar may be up."""
        self._make_room()
        self.say(text)

    def _make_room(self) -> None:
        if self._bar is not None:
            self._bar.clear()
            self._next_report = max(self._next_report, monotonic() + FORWARDING_SECONDS)

    def warn(self, text: str, label: str = "warning") -> None:
        """Shown even when quiet."""
        if label == "warning" and len(self.warnings) < WARNINGS_KEPT:
            self.warnings.append(text)
        if self._root:
            self._make_room()
            _log.warning("%s: %s", label, text)

    def begin(self, time: float, end: float, bar_allowed: bool) -> None:
        if not self._speaks:
            return
        self._end = end
        self._began = self._next_report = monotonic()
        self._older = self._newer = (self._began, time)
        self._steps = 0
        self._terminal = open_terminal() if bar_allowed else None
        if self._terminal is not None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # no extra thread in an MPI process
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            width = (os.get_terminal_size(self._terminal.fileno()).columns or 80) - 3  # room for the echo of Ctrl-C
            if launched():
                sleep(FORWARDING_SECONDS)
            self._bar = tqdm(total=1.0, file=self._terminal, bar_format=layout, ncols=width, nrows=24, leave=False)

    def show(self, row: Mapping[str, float], of_stages: tuple[float, str] | None = None) -> None:
        """`of_stages` is the fraction that is done, and a text in place of the time that is left."""
        now = monotonic()
        self._note_rate(now, row["time"])
        if now < self._next_report:
            return
        elapsed = now - self._began
        done, left = of_stages or (min(row["time"] / self._end, 1.0), f"{self._time_left(now, row['time'])} left")
        state = f"step {row['step']}  t = {row['time']:.5g}  dt = {row['dt']:.3g}"
        if self._bar is not None:
            self._bar.n = done
            self._bar.set_description_str(f"{state}  {left}")
            self._next_report = now + BAR_SECONDS
        else:
            work = f"Newton {row['newton_iterations']}  Krylov {row['krylov_iterations']}"
            self.say(f"{done:4.0%}  {state}  energy {row['energy_discrete']:.6e}  {work}  {left}")
            self._next_report = now + min(max(elapsed / 10, LINE_SECONDS[0]), LINE_SECONDS[1])

    def _note_rate(self, now: float, time: float) -> None:
        self._steps += 1
        if self._steps <= UNTIMED_STEPS:
            self._older = self._newer = (now, time)
        elif now - self._newer[0] > max(1.0, (now - self._began) / 5):
            self._older, self._newer = self._newer, (now, time)

    def _time_left(self, now: float, time: float) -> str:
        """At the recent rate, since the first steps cost most and adaptive ones grow."""
        seconds, covered = now - self._older[0], time - self._older[1]
        return duration(seconds * max(self._end - time, 0) / covered) if covered > 0 and seconds > 0.5 else "?"

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._terminal is not None:
            with suppress(OSError):  # a terminal that has hung up must not cost the run its end
                self._terminal.close()
        self._bar, self._terminal, self._next_report = None, None, float("inf")
