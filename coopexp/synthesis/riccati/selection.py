"""Which innovation links to keep: prune from all, grow from none, and swap."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.riccati.costs import Point
from coopexp.synthesis.riccati.descent import Descent

SHARE = 0.35  # Of the links, dropped at once. Larger steps save time, and end with more links.
HASTY, THOROUGH = 0.1, 0.01  # Values of `patience`.
SWAPS = (0.1, 0.2, 0.05, 0.4, 0.02, 0.8)  # Shares of the links, tried in turn while they help.


@dataclass(frozen=True, eq=False)
class Selection:
    """The searches, among the `possible` links. The descent keeps the best that they meet."""

    descent: Descent
    possible: Array
    _failed: set[bytes] = field(default_factory=set)

    def fewest(self, central: Point, target: float, floor: float) -> None:
        """Look for the fewest links that attain `target`, and then lower their level to `floor`."""
        best = self.descent.moved(central, self.possible, target, THOROUGH)
        if best is None or best.level > target:
            return
        best = self._swapped(self._pruned(best, target, _batch(best)), target)
        grown = self._grown(best, target, 3 * best.links // 2 + 1) if best.links else None
        if grown and grown.level <= target:
            grown = self._pruned(grown, target, grown.links // 4 + 1)
            best = self._swapped(grown, target) if grown.links < best.links else best
        self.descent.settled(best, floor, 4 * THOROUGH)

    def lowest(self, central: Point, links: int, floor: float) -> None:
        """Look for the lowest level, down to `floor`, that so many links attain."""
        if (every := self.descent.moved(central, self.possible, floor, HASTY)) is None:
            return
        found = [
            self._cut(every, links, floor, at_once=True)
        ]  # An early answer, should time run out.
        if 0 < links < every.links:
            found += [self._cut(every, links, floor), self._grown(every, floor, links)]
        if not (reached := [point for point in found if point]):
            return
        best, misses = min(reached, key=lambda point: point.level), 0
        for share in SWAPS * 3 if 0 < links < every.links else ():
            if best.level <= floor or misses == len(SWAPS) or self.descent.ledger.stale:
                break
            wider = self._widened(best, floor, int(share * links) + 1)
            swapped = wider and self._cut(wider, links, floor, at_once=True, among=best.heard)
            misses += 1
            if swapped and swapped.level < best.level:
                best, misses = swapped, misses * (swapped.level > 0.998 * best.level)
        self.descent.settled(best, floor, 0.0)

    def _swapped(self, best: Point, target: float) -> Point:
        """Add some links, and drop more of the old ones, for as long as that helps."""
        turn = misses = 0
        while best.links and misses < len(SWAPS) and not self.descent.ledger.stale:
            count, turn = int(SWAPS[turn % len(SWAPS)] * best.links) + 1, turn + 1
            misses += 1
            if wider := self._widened(best, target, count):
                added = wider.links - best.links
                found = self._pruned(wider, target, added + 1, among=best.heard)
                misses *= found.links >= best.links
                best = min(best, found, key=_sparser)
        return best

    def _pruned(self, point: Point, target: float, count: int, among: Array | None = None) -> Point:
        """Drop the `count` cheapest links at a time, and half as many after each failure."""
        among, tries = (point.heard if among is None else among).copy(), 3
        while point.links and tries:
            heard = point.model.cheapest(point.heard, point.L, count, among)
            if not (dropped := point.heard & ~heard).any():
                break
            if found := self._attained(point, heard, target):
                point, count = found, min(count, _batch(found))
            elif count > 1:
                count //= 2
            else:
                among, tries = among & ~dropped, tries - 1
        return point

    def _attained(self, start: Point, heard: Array, target: float) -> Point | None:
        """Gains on these links that attain the target. Links that failed are not tried again."""
        if (key := np.packbits(heard).tobytes()) not in self._failed:
            found = self.descent.moved(start, heard, target, HASTY)
            if found and found.level <= target:
                return found
            self._failed.add(key)
        return None

    def _cut(
        self,
        point: Point,
        links: int,
        floor: float,
        at_once: bool = False,
        among: Array | None = None,
    ) -> Point | None:
        """Drop links until so many are left, whatever the level."""
        while point.links > links:
            count = min(point.links - links, point.links if at_once else _batch(point))
            open_ = point.heard if among is None else among
            heard = point.model.cheapest(point.heard, point.L, count, open_)
            patience = THOROUGH if point.links - count == links else HASTY
            found = self.descent.moved(point, heard, floor, patience)
            if found is None or found.links == point.links:
                return None
            point = found
        return point

    def _grown(self, start: Point, goal: float, most: int) -> Point | None:
        """From local gains, add links until the level is `goal` or there are `most`."""
        point = self.descent.moved(start, start.model.layout.local, goal, HASTY)
        while point and point.level > goal and point.links < most:
            count = min(point.links // 3 + most // 20 + 1, most - point.links)
            if (wider := self._widened(point, goal, count)) is None:
                break
            point = wider
        return point

    def _widened(self, point: Point, goal: float, count: int) -> Point | None:
        """Add up to `count` links. Those of one sensor overlap, so sensors take turns."""
        gains = np.where(self.possible & ~point.heard, point.model.gains(point.heard), 0)
        rank = np.argsort(np.argsort(-gains, axis=0, kind="stable"), axis=0)
        order = np.argsort(-gains / (1 + rank), axis=None, kind="stable")[:count]
        if not (order := order[gains.flat[order] > 0]).size:
            return None
        heard = point.heard.copy()
        heard.flat[order] = True
        return self.descent.moved(point, heard, goal, HASTY)


def _batch(point: Point) -> int:
    return int((0.75 if point.model.layout.crowded(point.heard) else SHARE) * point.links) + 1


def _sparser(point: Point) -> tuple[int, float]:
    return point.links, point.cost
