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
IDLE = 400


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
    used: int = 0
    useful: int = 0  # The evaluations up to the last clear gain.
    entries: list[Entry] = field(default_factory=list)

    @property
    def exhausted(self) -> bool:
        """Whether the evaluations are used up. Until there is a design, only time counts."""
        return self.used > self.evaluations and bool(self.entries)

    @property
    def stale(self) -> bool:
        """Whether the search has gained nothing for so long that it should end."""
        return self.used > 1.5 * self.useful + IDLE

    def spend(self) -> None:
        """Count an evaluation, or end the search."""
        self.used += 1
        self.late = time.monotonic() > self.deadline
        if self.late or self.exhausted:
            raise Spent

    def keep(self, point: Point) -> None:
        """Enter a point if it is allowed and the best so far."""
        fits = point.links <= self.most and not (point.heard & ~self.possible).any()
        if not (point.allowed and fits and np.isfinite(point.level)):
            return
        entry = Entry(point.L, point.heard, point.links, point.level)
        last = self.entries[-1] if self.entries else None
        if last and self._rank(entry) > self._rank(last):
            return
        if last and entry.links == last.links and entry.level > 0.999 * last.level:
            self.entries[-1] = entry
            return
        self.entries.append(entry)
        self.useful = self.used
        if len(self.entries) > KEPT:  # The first stays, as it is the easiest to certify.
            del self.entries[1]
        excess = entry.level / self.least
        links = f"{entry.links:,} innovation link{'s' * (entry.links != 1)}"
        log.info("%s, at %.3f times the bound", links, excess)

    def _rank(self, entry: Entry) -> tuple[float, int, float]:
        return max(entry.level, self.target), entry.links, entry.level
