"""Requests to stop early: signals, the wall clock and a STOP file. Each rank looks; a vote decides."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

STOP_FILE = "STOP"
POLL_SECONDS = 0.2  # a shared file system is slow to ask
EXIT_SECONDS = 0.5  # to close the files and leave MPI
SAVING_SECONDS_PER_CELL = 1e-6  # 200 bytes at 200 MB/s, assumed until a checkpoint has been timed
MOST_ASSUMED = 0.05  # of the time limit, since a large job has a file system to match

_TERMINATING = (signal.SIGTERM, signal.SIGINT)
_received: list[int] = []


def _remember(number: int, frame: object) -> None:
    if number == signal.SIGINT and number in _received:
        raise KeyboardInterrupt  # the second Ctrl-C means now
    _received.append(number)


@contextmanager
def catching_signals() -> Iterator[None]:
    """Turn SIGUSR1 into a request to stop. May be nested; the outermost block forgets what it caught."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGUSR1) is _remember:
        yield
        return
    earlier = {number: signal.getsignal(number) for number in (signal.SIGUSR1, *_TERMINATING)}
    signal.signal(signal.SIGUSR1, _remember)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


def defer_termination() -> None:
    """In `catching_signals`, let SIGTERM and Ctrl-C wait too. Until there is work to save, they end the process."""
    if signal.getsignal(signal.SIGTERM) is _remember:
        return
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGUSR1) is _remember:
        for number in _TERMINATING:
            signal.signal(number, _remember)


class StopTests:
    def __init__(self, max_wall_time: float | None) -> None:
        # A hundredth of the time, and at most a minute, is left for a file system that is slower than it was.
        self._deadline = None if max_wall_time is None else monotonic() + max(0.99 * max_wall_time, max_wall_time - 60)
        self._most_assumed = MOST_ASSUMED * (max_wall_time or 0.0)
        self._stop_file: Path | None = None
        self._polled = -POLL_SECONDS
        self._step_seconds = 0.0
        self._assumed_seconds = 0.0
        self.checkpoint_seconds: float | None = None  # of the last one, in this launch or an earlier one
        self.has_advanced = False  # until then, no time limit counts: a chain of short jobs would never end
        self.requested = False

    def watch(self, folder: Path, cells: int) -> None:
        """Look for STOP in a folder, and leave time to write there. One rank watching is enough."""
        self._stop_file = folder / STOP_FILE
        self._assumed_seconds = min(cells * SAVING_SECONDS_PER_CELL, self._most_assumed)

    def note_step(self, seconds: float) -> None:
        """Remember the longest recent step. The memory fades, since the first steps include compilation."""
        self._step_seconds = max(seconds, 0.9 * self._step_seconds)

    def reason(self, look_now: bool = False) -> str | None:
        """This rank's reason to stop after the step just taken."""
        now = monotonic()
        if self._stop_file is not None and (look_now or now - self._polled >= POLL_SECONDS):
            self._polled = now
            if self._stop_file.exists():
                return "stop_file"
        if _received:
            return "signal"
        if self.requested:
            self.requested = False
            return "script"
        # A stop writes a frame as well as a checkpoint.
        saving = self._assumed_seconds if self.checkpoint_seconds is None else 2 * self.checkpoint_seconds
        reserve = 2 * (self._step_seconds + saving) + EXIT_SECONDS
        if self.has_advanced and self._deadline is not None and now + reserve >= self._deadline:
            return "wall_time"
        return None
