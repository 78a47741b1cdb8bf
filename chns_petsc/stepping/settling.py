"""Whether a quantity has settled: an estimate of the change still to come, from its recent history."""

import math
from dataclasses import dataclass, field

import numpy as np

WINDOW = 1 / 48  # of the time so far: the least span over which values are averaged
FEWEST_WINDOWS = 8  # in the later half of that time, which is all that is judged
LONGEST_STEP = 1 / 16  # of the time so far, so that there are that many
HORIZON = 50.0  # in times so far: how long a drift that doesn't decay is taken to go on
CONFIRMATION = 1.15  # the estimate must stay small while the time grows by this factor
PATIENCE = 5.0  # in `shortest`: the wait for a quantity that has not moved at all
DECAYS = np.geomspace(1.0, 40.0, 150)  # the rates that are tried, in e-foldings over the later half
CLEAR_GAIN = 3.0  # by which a decay must lessen the scatter about a line, or it is noise


@dataclass
class Settling:
    """Is given a value at each time, counted from the start. Its fields are plain, for checkpoints."""

    shortest: float  # the time in which a response can be expected to begin
    windows: list[list[float]] = field(default_factory=list)  # mean time, mean value, least and greatest
    unfinished: list[float] = field(default_factory=list)  # of the next: count, sums of both, least and greatest
    closed: float = 0.0  # when the last window ended
    least: float = math.inf
    greatest: float = -math.inf
    to_come: float = math.inf
    calm_since: float = math.inf

    def add(self, time: float, value: float, tolerance: float) -> bool:
        """Tell whether less than `tolerance` is still to come."""
        if not math.isfinite(value):
            self.windows, self.unfinished, self.to_come, self.calm_since = [], [], math.inf, math.inf
            return False
        self.least, self.greatest = min(self.least, value), max(self.greatest, value)
        count, times, values, low, high = self.unfinished or (0, 0.0, 0.0, value, value)
        self.unfinished = [count + 1, times + time, values + value, min(low, value), max(high, value)]
        if time - self.closed < WINDOW * time:
            return False
        count, times, values, low, high = self.unfinished
        self.windows = [it for it in self.windows if it[0] >= time / 2] + [[times / count, values / count, low, high]]
        self.unfinished, self.closed = [], time
        self.to_come = change_to_come(np.array(self.windows), time) if len(self.windows) >= FEWEST_WINDOWS else math.inf
        self.calm_since = min(self.calm_since, time) if self.to_come <= tolerance else math.inf
        wait = self.shortest * (1.0 if self.greatest - self.least > tolerance else PATIENCE)
        return time >= max(wait, CONFIRMATION * self.calm_since)

    def longest_step(self, time: float) -> float:
        return LONGEST_STEP * max(time, self.shortest)


def change_to_come(windows: np.ndarray, time: float) -> float:
    """Fit a + b exp(−k t) + c t to the windows. What is to come is the rest of the decay, the drift and the swing.

    The drift c is what the rate tends to. It shows a creep, a slow mode or a bottleneck while a faster decay still
    hides them from the eye.
    """
    times, values, lows, highs = windows.T
    ages, values, ahead = 2.0 * (times / time - 1.0), values - values[-1], 2.0 * HORIZON  # ages run from −1 to 0
    line = np.vander(ages, 2, increasing=True)
    decays = np.exp(-DECAYS[:, None] * (ages + 1.0))
    bends = decays - decays @ line @ np.linalg.pinv(line)  # what no line accounts for
    best = np.argmax(abs(bends @ values) / np.linalg.norm(bends, axis=1))
    straight, fit = _Fit(line, values), _Fit(np.column_stack([line, decays[best]]), values)
    rest = abs(fit.terms[2]) * math.exp(-DECAYS[best])
    parabola = _Fit(np.vander(ages, 3, increasing=True), values)
    is_parabola = parabola.scatter < min(fit.scatter, straight.scatter / CLEAR_GAIN)
    speeds_up = is_parabola and parabola.terms[1] * parabola.terms[2] > 0.0  # as from rest, or out of a bottleneck
    if straight.scatter <= CLEAR_GAIN * fit.scatter:
        fit, rest = straight, 0.0
    recent = highs[ages >= -0.5].max() - lows[ages >= -0.5].min()
    # A poor fit is no reason to expect more than the present rate would give.
    rate = abs(np.diff(values[-3:]) / np.diff(ages[-3:])).max()
    steady = min(rest + ahead * fit.beyond_noise(1) + fit.swing, ahead * rate)
    return float(max(steady + speeds_up * ahead**2 * parabola.beyond_noise(2), recent))


class _Fit:
    """By least squares."""

    def __init__(self, basis: np.ndarray, values: np.ndarray) -> None:
        self._inverse = np.linalg.pinv(basis)
        self.terms = self._inverse @ values
        residuals = values - basis @ self.terms
        self.scatter = float(np.linalg.norm(residuals)) / math.sqrt(len(values) - len(self.terms))
        self.swing = float(np.ptp(residuals))

    def beyond_noise(self, term: int) -> float:
        """The size of a term, less two of its standard errors."""
        return max(float(abs(self.terms[term]) - 2.0 * self.scatter * np.linalg.norm(self._inverse[term])), 0.0)
