"""The one rule by which intervals become whole periods of a discrete design."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopexp.numerics.arrays import Array

WINDOW = 50  # The intervals over which a rate is judged.
DRIFT = 0.05  # How far their mean may be from the period.
SLACK = 0.3  # The share of a period that is always put down to jitter.
MEMORY = 0.75  # The share of a sample's lateness that is allowed for in the next interval.


class WrongRate(NamedTuple):
    """From the interval with the index `start` on, the samples are `rate` periods apart."""

    start: int
    rate: float


class Clock:
    """A grid that follows the logger's clock. Intervals are in periods."""

    def __init__(self) -> None:
        self.jitter = self.late = 0.0
        self.recent = np.empty(0)

    def steps(self, h: Array, count: int) -> tuple[Array, WrongRate | None]:
        """The periods in the first `count` intervals. A later one may show that a row was late."""
        steps, wrong = np.maximum(np.rint(h), 1), self._wrong_rate(h[:count])
        if len(h) and abs(h - steps).max() > 0.1:
            late, intervals = self.late, [*h.tolist(), 1.0]
            for k in range(min(count, len(h))):
                if (due := intervals[k] + late) < SLACK:
                    wrong = wrong or WrongRate(k, h[k])
                step = max(round(due), 1)
                if step > 1 and due - step + intervals[k + 1] < 0.5:
                    step, late = step - 1, due - step + 1  # The next row makes up for this one.
                else:
                    late = MEMORY * (due - 1) if step == 1 else 0.0
                steps[k] = step
            self.late = late
        else:
            self.late = 0.0
        self.jitter = max(self.jitter, abs(h - 1)[:count][steps[:count] == 1].max(initial=0))
        return steps, wrong

    def _wrong_rate(self, new: Array) -> WrongRate | None:
        """A stretch with hardly an interval of one period, or whose mean is another."""
        h, known = np.r_[self.recent, new], len(self.recent)
        self.recent, size = h[-WINDOW:], min(WINDOW, len(h))
        if not len(new) or abs(h - 1).max() <= DRIFT:
            return None
        off = np.where(single := h < 1.5, h - 1, 0)
        sums = np.cumsum(np.pad([single, off, off**2], ((0, 0), (1, 0))), axis=1)
        count, total, squares = sums[:, size:] - sums[:, :-size]
        mean = total / (some := np.maximum(count, 1))
        doubt = 3 * np.sqrt(np.maximum(squares / some - mean**2, 0) / some)
        drifts = (abs(mean) > DRIFT + doubt) & (abs(total) > SLACK)
        if not (wrong := drifts | ((count < size / 10) & (size > 1))).any():  # One may be a gap.
            return None
        end = wrong.argmax() + size
        rate = float(np.median(h[max(end - 9, 0) : end]))
        # The stretch begins where the intervals from there on fit that rate best.
        start = np.cumsum((abs(h - 1) - abs(h - rate))[end - size : end][::-1]).argmax()
        return WrongRate(max(end - 1 - start - known, 0), rate)
