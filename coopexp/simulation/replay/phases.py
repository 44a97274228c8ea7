"""Where each row stands in the cycle of a design's slow sensors."""

from __future__ import annotations

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.plants.schedule import Schedule

REGULAR = 0.9  # The share of a slow sensor's readings that keep to its cycle.


class Phases:
    """A log may begin anywhere in the cycle, so it is shifted to fit the most readings so far."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.sample = schedule, 0
        self.fits = np.zeros(schedule.cycle, int)  # For each shift.

    def __call__(self, seen: Array, gaps: Array) -> Array:
        """The phases of the next rows, each of which is followed by its gap."""
        schedule, cycle = self.schedule, len(self.fits)
        if cycle == 1:
            return np.zeros(len(seen), int)
        samples = self.sample + _samples(np.r_[gaps % cycle, 0])
        samples, self.sample = samples[:-1], samples[-1] % cycle
        for j in np.flatnonzero(schedule.every > 1):
            every = schedule.every[j]
            counts = np.bincount(samples[seen[:, j]] % every, minlength=every)
            self.fits += counts[(schedule.phase[j] - np.arange(cycle)) % every]
        return (samples + self.fits.argmax()) % cycle  # type: ignore[no-any-return]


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
