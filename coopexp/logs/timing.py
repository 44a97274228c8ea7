"""How far the estimators go from each row to the next: jitter, gaps and the rate."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopexp.errors import InputError
from coopexp.logs.clock import DRIFT, WINDOW, Clock
from coopexp.logs.samples import Log, Samples
from coopexp.logs.stamps import DAY
from coopexp.numerics.arrays import Array
from coopexp.parameters import LOG, PLANT
from coopexp.plants.plant import Plant

log = logging.getLogger(__name__)

LONG, RECENT = 10, 15  # Without a period, a gap is this many times the median of recent intervals.
UNITS = (1e-9, 1e-6, 1e-3, 1 / 3600, 1 / 60, 60.0, 3600.0, 86400.0)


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
        self.log, self.plant, self.hints = source, plant, source.hints
        self.scale, self.usual = 1.0, plant.period or 0.0
        self.clock, self.recent = Clock(), np.empty(0)

    def __iter__(self) -> Iterator[Timed]:
        # An interval ends at the next row, and the row after that may show that this one was late.
        waiting, begun = None, False
        for samples in self.log:
            waiting = samples if waiting is None else waiting + samples
            if len(waiting) > WINDOW + 2:
                yield self._timed(waiting, len(waiting) - 2, begun)
                waiting, begun = waiting[-2:], True
        assert waiting is not None
        yield self._timed(waiting, len(waiting), begun)

    def _timed(self, samples: Samples, count: int, begun: bool) -> Timed:
        self._require_order(samples)
        if not begun:
            self._begin(samples.time)
        h = np.diff(samples.time) * self.scale
        if self.plant.period:
            steps, wrong = self.clock.steps(h / self.usual, count)
            if wrong:
                raise self._wrong_rate(samples.rows[wrong.start + 1], wrong.rate)
            spans, gaps = np.ones(len(h)), steps - 1
        else:
            spans, gaps = self._held(
                h, np.spacing(abs(samples.time[1:]) + abs(samples.time[0])) * self.scale, count
            )
        spans, gaps = (np.append(values, 0.0)[:count] for values in (spans, gaps))
        kept = samples[:count]
        return Timed(replace(kept, time=kept.time * self.scale), spans, gaps)

    def _begin(self, time: Array) -> None:
        """Settle the unit of time."""
        period, per_step = self.plant.period, self.plant.per_step
        usual = float(np.median(np.diff(time[: WINDOW + 1]))) if len(time) > 1 else period or 1.0
        if self.log.columns.time is None:
            self.scale = period or 1.0
        elif self.hints.time_scale:
            self.scale = self.hints.time_scale
        # A period that fits the numbers as they stand shows a model in the log's own unit.
        elif not (per_step or self.log.stamped or (period and abs(usual / period - 1) < 0.5)):
            unit, self.scale = self.log.unit or _evident_unit(time[0], usual, period)
            if self.scale != 1:
                note = f"The log's time is read as {unit}, and the model's as seconds."
                other = f" If both have the same unit, give {LOG.time_scale(1)}."
                log.warning("%s", note + other * (not period))
        if per_step or not period:
            self.usual = usual * self.scale

    def _require_order(self, samples: Samples) -> None:
        if not (wrong := np.diff(samples.time) <= 0).any():
            return
        at = wrong.argmax()
        before, now = samples.time[at : at + 2]
        where, name = self.log.table.place(samples.rows[at + 1]), self.log.table.headers
        column = f"the time (column '{name[self.log.columns.time or 0]:.40}')"
        if now < before:
            by = (
                f"by {before - now:g} s"
                if self.log.stamped
                else f"from {before:.15g} to {now:.15g}"
            )
            raise InputError(
                f"{where}: {column} runs backward, {by}. Sort the rows, or split the log there."
                + " If the clocks were put back, log in UTC." * self.log.stamped
            )
        ignore = LOG.columns.at("time")(None)
        raise InputError(
            f"{where}: {column} is that of the row before. Delete the repeated row, or log the "
            f"time with more digits."
            + f" To take the rows as one period apart, give {ignore}"
            * bool(self.plant.period)
        )

    def _wrong_rate(self, row: int, rate: float) -> InputError:
        interval, column = rate * self.usual, self.log.table.headers[self.log.columns.time or 0]
        remedy = f"Design with {PLANT.period(float(f'{interval:.4g}'))}, or resample the log."
        if unit := next((u for u in UNITS if abs(u * rate - 1) < DRIFT), None):
            scale = LOG.time_scale(float(f"{unit * self.scale:.10g}"))
            remedy += f" If only the units of time differ, give {scale}."
        own = f"the design's period is {self.usual:g}. {remedy}"
        if self.plant.per_step:
            own = f"they began {self.usual:g} apart. Resample the log, or split it there."
        return InputError(
            f"{self.log.table.place(row)}: by column '{column:.40}', the rows here are "
            f"{interval:.4g} apart, but {own}"
        )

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


def _evident_unit(start: float, usual: float, period: float | None) -> tuple[str, float]:
    """The unit of numbers that can only be dates: since 1970, or a spreadsheet's since 1900."""
    for unit in (("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if 1e9 < start * unit[1] < 4e9:
            return unit
    seconds = usual * DAY
    # As seconds, 1/86400 of a whole number is no logger's interval.
    whole = abs(seconds - round(seconds)) < 1e-3 and abs(1e4 * usual - round(1e4 * usual)) > 1e-3
    fits = abs(seconds / period - 1) < DRIFT if period else whole and 0.5 < seconds < 3601
    return ("days", DAY) if 36500 < start < 73000 and fits else ("s", 1.0)
