"""How far the estimators go from each row to the next: jitter, gaps and the rate."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopexp.errors import InputError
from coopexp.logs.arrival import HORIZON, caught_up, merged
from coopexp.logs.clock import DRIFT, SLACK, WINDOW, Clock, WrongRate
from coopexp.logs.samples import Log, Samples
from coopexp.logs.stamps import DAY
from coopexp.logs.units import time_scale
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.plants.plant import TIME_UNITS, Plant
from coopexp.tables.table import Remarks

LONG, RECENT = 10, 15  # Without a period, a gap is this many times the median of recent intervals.
HOUR = 3600.0
UNITS = (1e-9, 1e-6, 1e-3, 1 / DAY, 1 / HOUR, 1 / 60, 60.0, HOUR, DAY)


class Timed(NamedTuple):
    """Rows in the model's time. Each one's readings act for its `span`, and then comes its `gap`.

    For a discrete plant both count periods.
    """

    samples: Samples
    spans: Array
    gaps: Array


class Timing:
    """Iterates over a log, and keeps what is worth saying about its time."""

    def __init__(self, source: Log, plant: Plant) -> None:
        self.log, self.plant, self.remarks = source, plant, Remarks()
        self.scale, self.usual = 1.0, plant.period or 0.0
        self.clock, self.recent = Clock(), np.empty(0)

    def __iter__(self) -> Iterator[Timed]:
        # The last rows wait: those after them may show that they were late.
        waiting, first = None, True
        for samples in self.log:
            waiting = samples if waiting is None else waiting + samples
            if len(waiting) > 2 * HORIZON:
                waiting = self._on_time(waiting, first=first, last=False)
                if (count := len(waiting) - HORIZON) > 0:
                    yield self._timed(waiting[: count + 2], count, first)
                    waiting, first = waiting[count:], False
        assert waiting is not None
        waiting = self._on_time(waiting, first=first, last=True)
        yield self._timed(waiting, len(waiting), first)
        self.log.report(self.remarks)

    def _on_time(self, samples: Samples, *, first: bool, last: bool) -> Samples:
        """One row for each sample, at the time at which it was due."""
        if first:
            usual = _usual(samples[: 4 * WINDOW]) or self.plant.period or 1.0
            self.scale = time_scale(self.log, self.plant, samples.time[0], usual)
            if self.plant.per_step or not self.plant.period:
                self.usual = usual * self.scale
        period = self.usual / self.scale * bool(self.plant.period)  # In the log's unit.
        samples, gone = merged(samples, SLACK * period)
        if gone.size:
            words = "has the time of the row before, and is merged with it."
            self.remarks.add(gone.min(), words, len(gone))
        if not period:
            return samples
        due, spans = caught_up(samples.time / period, first=first, last=last)
        time = samples.time.copy() if spans else samples.time
        for start, end in spans:
            time[start:end] = due[start:end] * period
            words = "is late, in a stall that a burst makes up for. Such rows get even times."
            self.remarks.add(samples.rows[start], words, end - start)
        return replace(samples, time=time)

    def _timed(self, samples: Samples, count: int, first: bool) -> Timed:
        self._require_order(samples)
        self._notice_summer_time(samples[: count + 1])
        h = np.diff(samples.time) * self.scale
        if self.plant.period:
            steps, wrong = self.clock.steps(h / self.usual, count)
            # An index that counts in steps of several periods has only left samples out.
            counted = self.log.table.counter == self.log.columns.time is not None
            if wrong and not (counted and np.allclose(h, steps * self.usual)):
                raise self._wrong_rate(samples, wrong, first)
            spans, gaps = np.ones(len(h)), steps - 1
        else:
            spans, gaps = self._held(
                h, np.spacing(abs(samples.time[1:]) + abs(samples.time[0])) * self.scale, count
            )
        spans, gaps = (np.append(values, 0.0)[:count] for values in (spans, gaps))
        kept = samples[:count]
        return Timed(replace(kept, time=kept.time * self.scale), spans, gaps)

    def _notice_summer_time(self, samples: Samples) -> None:
        """Clocks go forward by an hour in the small hours of a Sunday in either spring."""
        if not self.log.times or (origin := self.log.times.local) is None:
            return
        usual = self.usual / self.scale
        jumps = abs(np.diff(samples.time) - usual - HOUR) < min(max(usual, 2), HOUR) / 2
        for k in np.flatnonzero(jumps):
            if not 0 < (seconds := origin + samples.time[k + 1] - HOUR) < 2**33:
                continue
            due = datetime.datetime.fromtimestamp(seconds, datetime.UTC)
            on_the_hour = due.hour < 4 and seconds % HOUR <= max(usual, 2)
            if due.weekday() == 6 and due.month in (3, 4, 9, 10) and on_the_hour:
                self.log.note(
                    f"{self.log.table.place(samples.rows[k + 1])} is an hour late, on a night when "
                    f"the clocks change to summer time (daylight saving). That hour is taken to "
                    f"have passed. If it did not, write the times in UTC, or with their zone."
                    + self._without_time()
                )

    def _without_time(self) -> str:
        advice = f" To take the rows as one period apart, give {LOG.columns.at('time')(None)}"
        return advice if self.plant.period else ""

    def _require_order(self, samples: Samples) -> None:
        if not (wrong := np.diff(samples.time) <= 0).any():
            return
        at = wrong.argmax()
        before, now = samples.time[at : at + 2]
        where, name = self.log.table.place(samples.rows[at + 1]), self.log.table.headers
        column = f"the time (column '{name[self.log.columns.time or 0]:.40}')"
        summer = " If the clocks were put back, log in UTC." * self.log.stamped
        if now < before:
            by = (
                f"by {before - now:g} s"
                if self.log.stamped
                else f"from {before:.15g} to {now:.15g}"
            )
            raise InputError(
                f"{where}: {column} runs backward, {by}. Sort the rows, or split the log there."
                + summer
            )
        raise InputError(
            f"{where}: {column} is that of the row before, but the values differ. Delete one of "
            f"them, or log the time with more digits.{summer}{self._without_time()}"
        )

    def _wrong_rate(self, samples: Samples, wrong: WrongRate, first: bool) -> InputError:
        h, interval = np.diff(samples.time) * self.scale, wrong.rate * self.usual
        own = f"the design's period is {self.usual:g}"
        period = float(f"{np.median(h):.4g}")
        if self.plant.per_step:
            own, remedy = f"they began {self.usual:g} apart", "Resample the log, or split it there."
        elif first and not Clock().steps(h / period, len(h))[1]:  # Another period fits all rows.
            remedy = f"Design with {PLANT.period(period)}, or resample the log."
            remedy += self._other_unit(period / self.usual)
        else:
            remedy = (
                f"No one period fits. Design in continuous time, with {PLANT.period(None)}, and "
                f"estimate with {LOG.filter('kalman')}."
            )
        column = self.log.table.headers[self.log.columns.time or 0]
        return InputError(
            f"{self.log.table.place(samples.rows[wrong.start + 1])}: by column '{column:.40}', the "
            f"rows here are {interval:.4g} apart, but {own}. {remedy}"
        )

    def _other_unit(self, rate: float) -> str:
        if not (unit := next((u for u in UNITS if abs(u * rate - 1) < DRIFT), None)):
            return ""
        advice = f" If only the units of time differ, give {LOG.time_scale(unit * self.scale)}"
        names = (name for name, s in TIME_UNITS.items() if np.isclose(s * unit * self.scale, 1))
        if self.log.stamped and (name := next(names, None)):
            advice += f", or design with {PLANT.time_unit(name)}"
        return f"{advice}."

    def _held(self, h: Array, resolution: Array, count: int) -> tuple[Array, Array]:
        """For a continuous plant: the whole interval, but only a usual one before a gap."""
        if not len(h):
            return h, h
        # Intervals that differ only by the rounding of the times are equal, which is much quicker.
        if (alike := abs(h - np.median(h)) <= 2 * resolution).any():
            h = np.where(alike, h[alike].mean(), h)
        before = self.recent if len(self.recent) else np.full(RECENT, np.median(h[:RECENT]))
        every, spans = np.r_[before, h], h.copy()
        self.recent = every[count : count + RECENT]
        suspects = np.flatnonzero(h > LONG * every.min())
        usual = np.median(every[suspects[:, None] + np.arange(RECENT)], axis=1)
        spans[suspects] = np.where(h[suspects] > LONG * usual, usual, h[suspects])
        return spans, h - spans


def _usual(samples: Samples) -> float:
    """The usual interval, or 0. Where each message has a row, it is that of the busiest column."""
    h = np.diff(samples.time)
    if not (h := h[h > 0][:WINDOW]).size:
        return 0.0
    given = ~np.isnan(np.hstack([samples.u, samples.y]))
    own = np.diff(samples.time[given[:, given.sum(axis=0).argmax()]]) if given.any() else h
    messages = own.size and np.median(h) < SLACK * np.median(own) and given.any(axis=1).all()
    return float(np.median(own if messages else h))
