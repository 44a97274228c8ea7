"""What a search for links may spend, and the best designs that it has met."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, field

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.riccati.costs import Point

log = logging.getLogger(__name__)

KEPT = 12


class Spent(Exception):
    """The search has used its evaluations, or its time."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A scaled gain, who hears which sensor, and the level or RMS error that it attains."""

    L: Array
    heard: Array
    links: int
    level: float


@dataclass(eq=False)
class Ledger:
    """`entries` has ever better designs: nearer to `target`, and then with fewer links.

    A count of `evaluations` ends a long search at the same design on every run. The `deadline`
    is for machines on which those take too long.
    """

    possible: Array
    most: int
    target: float
    least: float
    evaluations: int
    deadline: float
    late: bool = False
    entries: list[Entry] = field(default_factory=list)
    history: dict[int, float] = field(default_factory=dict)

    def spend(self) -> None:
        """Count an evaluation, or end the search."""
        self.evaluations -= 1
        self.late = time.monotonic() > self.deadline
        if self.late or (self.evaluations < 0 and self.entries):
            raise Spent

    def keep(self, point: Point) -> None:
        """Enter a point if it is allowed and the best so far."""
        fits = point.links <= self.most and not (point.heard & ~self.possible).any()
        if not (point.allowed and fits and np.isfinite(point.level)):
            return
        entry = Entry(point.L, point.heard, point.links, point.level)
        if self.entries and self._rank(entry) > self._rank(self.entries[-1]):
            return
        if self.entries and self._rank(entry) == self._rank(self.entries[-1]):
            self.entries[-1] = entry
            return
        self.entries.append(entry)
        if len(self.entries) > KEPT:  # Thin out the middle: the first is the easiest to certify.
            del self.entries[1 + len(self.history) % (KEPT // 2)]
        self.history[entry.links] = entry.level
        excess = entry.level / self.least
        log.info("%s innovation links, at %.3f times the bound", f"{entry.links:,}", excess)

    def _rank(self, entry: Entry) -> tuple[float, int, float]:
        return max(entry.level, self.target), entry.links, entry.level
