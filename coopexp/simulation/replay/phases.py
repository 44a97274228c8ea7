"""How a log's readings keep to a design's schedule, and where each row stands in its cycle."""

from __future__ import annotations

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.plants.schedule import Schedule

REGULAR = 0.9  # The share of a slow sensor's readings that keep to its cycle.
RARE = 1e-4  # The chance in a whole log, below which a run of dropouts is a burst.


class Phases:
    """A log may begin anywhere in the cycle, so it is shifted to fit the most readings so far."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.sample = schedule, 0
        self.fits = np.zeros(schedule.cycle, int)  # For each shift.
        self.counts = {j: np.zeros(m, int) for j, m in enumerate(schedule.every.tolist()) if m > 1}

    def __call__(self, seen: Array, gaps: Array) -> Array:
        """The phases of the next rows, each of which is followed by its gap."""
        schedule, cycle = self.schedule, len(self.fits)
        if cycle == 1:
            return np.zeros(len(seen), int)
        samples = self.sample + _samples(np.r_[gaps % cycle, 0])
        samples, self.sample = samples[:-1], samples[-1] % cycle
        for j, total in self.counts.items():
            total += (counts := np.bincount(samples[seen[:, j]] % len(total), minlength=len(total)))
            self.fits += counts[(schedule.phase[j] - np.arange(cycle)) % len(total)]
        return (samples + self.fits.argmax()) % cycle  # type: ignore[no-any-return]

    def stray(self) -> dict[int, int]:
        """How many readings so far came at a sample at which they were not due, by sensor."""
        at = (self.schedule.phase - self.fits.argmax()) % self.schedule.every
        return {j: n for j, counts in self.counts.items() if (n := counts.sum() - counts[at[j]])}


class Outages:
    """The longest run of missing readings, for each sensor whose readings may drop out."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.rows = schedule, 0
        self.last = np.full(len(schedule.every), -1)
        self.longest = np.zeros(len(schedule.every), int)

    def add(self, seen: Array) -> None:
        """Take the next rows."""
        for j in np.flatnonzero(self.schedule.dropout):
            read = np.r_[
                self.last[j], self.rows + np.flatnonzero(seen[:, j]), self.rows + len(seen)
            ]
            missed = (np.diff(read).max() - 1) // self.schedule.every[j]
            self.last[j], self.longest[j] = read[-2], max(self.longest[j], missed)
        self.rows += len(seen)

    def bursts(self) -> dict[int, int]:
        """The runs that independent dropouts hardly explain, by sensor."""
        chance = self.rows / self.schedule.every * self.schedule.dropout**self.longest
        return {
            int(j): self.longest[j] for j in np.flatnonzero((chance < RARE) & (self.longest > 0))
        }


def rates(seen: Array, gaps: Array) -> list[tuple[int, int] | None]:
    """For each sensor, in how many periods it is read once, and its phase; None if irregular."""
    samples, found = _samples(gaps), []
    for read in (samples[column] for column in seen.T):
        steps = np.diff(read)
        usual = int(np.median(steps)) if len(steps) > 1 else 0
        regular = usual and np.mean(steps % usual == 0) >= REGULAR
        found.append((usual, int(np.median(read % usual))) if regular else None)
    return found


def _samples(gaps: Array) -> Array:
    """The number of each row's sample, from 0."""
    return (np.arange(len(gaps)) + np.cumsum(gaps) - gaps).astype(int)
