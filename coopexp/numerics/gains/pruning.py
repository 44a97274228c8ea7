"""Which links to keep: prune from all, grow from none, shrink by reweighted ℓ₁, and swap."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.numerics.gains.descent import Descent, Point

log = logging.getLogger(__name__)

SHARE = 0.35  # Of the links, dropped at once. Larger steps save time, and end with more links.
LOOSE, TIGHT = 0.1, 0.01  # The descent's tolerance on a trial, and on a result.
SWAPS = (0.1, 0.2, 0.05, 0.4, 0.02, 0.8)  # Shares of the links, tried in turn while they help.
SPARE = 1.3  # The links that another start gets, as a multiple of the fewest so far.
ROUGH = 0.05  # The share of the links to which the starts are compared. Finer steps cost as much.
HEADWAY = 0.03  # The share of the cheapest link's worth that a swap must gain to count as help.
FEW = 8  # A swap of up to so many links is retried in smaller steps, which hard plants need.
GAINED = 0.998  # The factor by which a level must fall for more swaps to be worth their time.
KEPT = 12  # Incumbents, of which the best may yet fail a check.


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A gain that was the best so far, and the level that it attains."""

    L: Array
    pattern: Array
    links: int
    level: float


@dataclass(frozen=True, eq=False)
class Pruning:
    """`incumbents` gets ever better gains: nearer to `target`, and then with fewer links.

    They are there even if the descent's budget ends the search. None has more than `most` links.
    """

    descent: Descent
    target: float
    most: float = np.inf
    incumbents: list[Incumbent] = field(default_factory=list)
    _failed: set[bytes] = field(default_factory=set)

    def fewest(self, start: Point, floor: float) -> None:
        """Look for the fewest links that attain the target, then lower their level to `floor`."""
        self._keep(start)
        every = self._moved(start, self.descent.layout.possible, self.target, TIGHT)
        if every is None or every.level > self.target:
            return
        found = [best := self._pruned(every, _batch(every), rough=True)]
        for rival in (self._grown, self._shrunk):
            point = rival(every, int(SPARE * best.links) + 1) if best.links else None
            if point and point.level <= self.target:
                found.append(self._pruned(point, point.links // 4 + 1, rough=True))
                best = min(found, key=_sparser)
        self.descent.budget.useful = self.descent.budget.used  # The swaps have not been idle yet.
        for point in sorted(found, key=_sparser):
            if point is best or point.links + 1 <= (1 + 2 * ROUGH) * best.links:
                swapped = self._swapped(self._pruned(point, int(ROUGH * point.links)))
                best = min(swapped, best, key=_sparser)
        self.settled(best, floor, 4 * TIGHT)

    def lowest(self, start: Point) -> None:
        """Look for the lowest level, down to the target, that `most` links attain."""
        self._keep(start)
        if (every := self._moved(start, self.descent.layout.possible, self.target)) is None:
            return
        found = [self._cut(every, at_once=True)]  # An early answer, should time run out.
        if 0 < self.most < every.links:
            found += [self._cut(every), self._grown(every, int(self.most))]
        if reached := [point for point in found if point]:
            self._exchanged(min(reached, key=lambda point: point.level))

    def lowest_near(self, start: Point) -> None:
        """The same from links that another search chose, if they beat the incumbents."""
        before, point = self.incumbents[-1:], self.settled(start, self.target, TIGHT)
        if point and point.links < self.most:
            point = self._widened(point, int(self.most) - point.links) or point
        point = point and self._cut(point)
        if point and all(point.level < GAINED * other.level for other in before):
            self._exchanged(point)

    def _exchanged(self, best: Point) -> None:
        """Put new links in the place of old ones, for as long as that lowers the level."""
        misses = 0
        for share in SWAPS * 3 if self.most else ():
            if best.level <= self.target or misses == len(SWAPS) or self.descent.budget.stale:
                break
            wider = self._widened(best, int(share * self.most) + 1)
            swapped = wider and self._cut(wider, at_once=True, among=best.pattern)
            misses += 1
            if swapped and swapped.level < best.level:
                best, misses = swapped, misses * (swapped.level > GAINED * best.level)
        self.settled(best, self.target, 0.0)

    def _swapped(self, best: Point) -> Point:
        """Add some links, and drop as many or more, for as long as that helps.

        To drop only old links leads elsewhere; to drop any keeps the best of both.
        """
        turn = misses = 0
        while best.links and misses < len(SWAPS) and not self.descent.budget.stale:
            count, turn = int(SWAPS[turn % len(SWAPS)] * best.links) + 1, turn + 1
            before, misses = best, misses + 1
            if not (wider := self._widened(best, count)):
                continue
            if (surplus := wider.links - best.links) <= FEW:
                best = min(best, self._pruned(wider, surplus + 1, best.pattern), key=_sparser)
            else:
                for among in (wider.pattern, best.pattern):
                    pattern = wider.model.cheapest(wider.pattern, wider.L, surplus, among)
                    best = min(best, self._attained(wider, pattern) or best, key=_sparser)
                if best is not before:
                    best = self._pruned(best, best.links // 100 + 1)
            worth = before.model.losses(before.pattern, before.L).min()
            misses *= best.links == before.links and best.cost > before.cost - HEADWAY * worth
        return best

    def _pruned(
        self, point: Point, count: int, among: Array | None = None, rough: bool = False
    ) -> Point:
        """Drop the `count` cheapest links at a time, and half as many after each failure."""
        among, tries = (point.pattern if among is None else among).copy(), 3
        while point.links and tries and count > rough * int(ROUGH * point.links):
            pattern = point.model.cheapest(point.pattern, point.L, count, among)
            if not (dropped := point.pattern & ~pattern).any():
                break
            if found := self._attained(point, pattern):
                point, count = found, min(count, _batch(found))
            elif count > 1:
                count //= 2
            else:
                among, tries = among & ~dropped, tries - 1
        return point

    def _attained(self, start: Point, pattern: Array) -> Point | None:
        """Gains on these links that attain the target. Links that failed are not tried again."""
        if (key := np.packbits(pattern).tobytes()) not in self._failed:
            found = self._moved(start, pattern, self.target)
            if found and found.level <= self.target:
                return found
            self._failed.add(key)
        return None

    def _cut(self, point: Point, at_once: bool = False, among: Array | None = None) -> Point | None:
        """Drop links until `most` are left, whatever the level."""
        while point.links > self.most:
            count = int(min(point.links - self.most, point.links if at_once else _batch(point)))
            open_ = point.pattern if among is None else among
            pattern = point.model.cheapest(point.pattern, point.L, count, open_)
            tolerance = TIGHT if point.links - count == self.most else LOOSE
            found = self._moved(point, pattern, self.target, tolerance)
            if found is None or found.links == point.links:
                return None
            point = found
        return point

    def _grown(self, start: Point, most: int) -> Point | None:
        """From local gains, add links until the target is met or there are `most`."""
        point = self._moved(start, self.descent.layout.local, self.target)
        while point and point.level > self.target and point.links < most:
            count = min(point.links // 3 + most // 20 + 1, most - point.links)
            if (wider := self._widened(point, count)) is None:
                break
            point = wider
        return point

    def _shrunk(self, every: Point, most: int) -> Point | None:
        """The `most` links that reweighted ℓ₁ keeps, unless that takes too long."""
        if most >= every.links or self.descent.layout.crowded(every.pattern):
            return None
        return self._moved(every, every.model.lasting(every.pattern, every.L, most), self.target)

    def _widened(self, point: Point, count: int) -> Point | None:
        """Add up to `count` links. Those of one column overlap, so columns take turns."""
        gains = np.where(self.descent.layout.possible, point.model.gains(point.pattern), 0)
        rank = np.argsort(np.argsort(-gains, axis=0, kind="stable"), axis=0)
        order = np.argsort(-gains / (1 + rank), axis=None, kind="stable")[:count]
        if not (order := order[gains.flat[order] > 0]).size:
            return None
        pattern = point.pattern.copy()
        pattern.flat[order] = True
        return self._moved(point, pattern, self.target)

    def _moved(
        self, start: Point, pattern: Array, goal: float, tolerance: float = LOOSE
    ) -> Point | None:
        point = self.descent.moved(start, pattern)
        return point and self.settled(point, goal, tolerance)

    def settled(self, start: Point, goal: float, tolerance: float) -> Point | None:
        """The best gains on the links of `start`, down to the level `goal`."""
        point = None
        for point in self.descent.path(start, goal, tolerance):
            self._keep(point)
        return point

    def _keep(self, point: Point) -> None:
        """Enter a point if it is allowed and the best so far."""
        fits = point.links <= self.most and (point.pattern <= self.descent.layout.possible).all()
        if not (point.allowed and fits and np.isfinite(point.level)):
            return
        new, kept = Incumbent(point.L, point.pattern, point.links, point.level), self.incumbents
        if kept and self._rank(new) > self._rank(kept[-1]):
            return
        if kept and new.links == kept[-1].links and new.level > 0.999 * kept[-1].level:
            kept[-1] = new
            return
        kept.append(new)
        self.descent.budget.useful = self.descent.budget.used
        if len(kept) > KEPT:  # The first stays, as it is the easiest to certify.
            del kept[1]
        log.info("links: %d, at %.3f times the target", new.links, new.level / self.target)

    def _rank(self, incumbent: Incumbent) -> tuple[float, int, float]:
        return max(incumbent.level, self.target), incumbent.links, incumbent.level


def _batch(point: Point) -> int:
    return int((0.75 if point.model.layout.crowded(point.pattern) else SHARE) * point.links) + 1


def _sparser(point: Point) -> tuple[int, float]:
    return point.links, point.cost
