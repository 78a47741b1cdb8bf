"""What a run tells its user, from one rank: a bar on a terminal, plain lines in a log, and warnings."""

import logging
import shutil
import sys
from collections.abc import Mapping
from time import monotonic
from typing import Any

from chns_petsc.simulation.launcher import on_terminal
from chns_petsc.simulation.summary import duration

BAR_SECONDS = 0.2
LINE_SECONDS = (5.0, 300.0)  # a log gets a line after a tenth of the time so far, within these limits
WARNINGS_KEPT = 50

_log = logging.getLogger("chns_petsc")


class Reporter:
    def __init__(self, root: bool, quiet: bool) -> None:
        self._root = root
        self._speaks = root and not quiet
        self._bar: Any = None
        self._next_report = float("inf")
        self.warnings: list[str] = []

    def say(self, text: str) -> None:
        if self._speaks:
            print(text, flush=True)

    def warn(self, text: str, label: str = "warning") -> None:
        """Shown even when quiet."""
        if label == "warning" and len(self.warnings) < WARNINGS_KEPT:
            self.warnings.append(text)
        if self._root:
            if self._bar is not None:
                self._bar.clear()
            _log.warning("%s: %s", label, text)

    def begin(self, time: float, end: float, bar_allowed: bool) -> None:
        if not self._speaks:
            return
        self._end = end
        self._began = self._next_report = monotonic()
        self._older = self._newer = (self._began, time)
        if bar_allowed and on_terminal():
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # no extra thread in an MPI process
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            width = shutil.get_terminal_size().columns - 1
            self._bar = tqdm(total=1.0, file=sys.stdout, bar_format=layout, ncols=width, nrows=24, leave=False)

    def show(self, row: Mapping[str, float]) -> None:
        now = monotonic()
        if now < self._next_report:
            return
        elapsed, left = now - self._began, self._time_left(now, row["time"])
        share = min(row["time"] / self._end, 1.0)
        state = f"step {row['step']}  t = {row['time']:.5g}  dt = {row['dt']:.3g}"
        if self._bar is not None:
            self._bar.n = share
            self._bar.set_description_str(f"{state}  {left} left")
            self._next_report = now + BAR_SECONDS
        else:
            work = f"Newton {row['newton_iterations']}  Krylov {row['krylov_iterations']}"
            self.say(f"{share:4.0%}  {state}  energy {row['energy_discrete']:.6e}  {work}  {left} left")
            self._next_report = now + min(max(elapsed / 10, LINE_SECONDS[0]), LINE_SECONDS[1])

    def _time_left(self, now: float, time: float) -> str:
        """At the recent pace, since the first steps are the dearest and adaptive ones grow."""
        if now - self._newer[0] > max(1.0, (now - self._began) / 5):
            self._older, self._newer = self._newer, (now, time)
        seconds, covered = now - self._older[0], time - self._older[1]
        return duration(seconds * max(self._end - time, 0) / covered) if covered > 0 and seconds > 0.5 else "?"

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar, self._next_report = None, float("inf")
