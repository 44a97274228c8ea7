"""The best gains for a given set of links."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.riccati.costs import Cost, Point

STEPS = 6
MEMORY = 12
RESOLUTION = 1e-4


@dataclass(frozen=True, eq=False)
class Descent:
    """`spend` is called before each evaluation, and `keep` with the gains on the way."""

    cost: Cost
    spend: Callable[[], None]
    keep: Callable[[Point], None]

    def moved(self, start: Point, heard: Array, goal: float, patience: float) -> Point | None:
        """Go from `start` to other links, and as near to the level `goal` as they allow."""
        dropped = (start.heard & ~heard).any()
        L = start.model.without(heard, start.L) if dropped else start.L
        point = self._admitted(L, heard, start) or self._faded(start, heard)
        return point and self.settled(point, goal, patience)

    def settled(self, point: Point, goal: float, patience: float) -> Point | None:
        """Polish and lower t in turn, until the level is `goal` or stalls above it.

        It stalls when a round gains less than the share `patience` of what remains. The result
        is None if no gain within the limit was found.
        """
        best, boldness, stalls, breaches = None, 0.7, 0, 0
        while stalls < 2 and breaches < 8:
            self.keep(point)
            before, point = point.level, self.polished(point)
            if not point.allowed:
                breaches += 1
                t = point.t * (1 if best or breaches < 2 else 1 + 4.0**breaches / 100)
                point = self._at(point.L, point.heard, t, 5 * point.pressure) or point
                continue
            self.keep(best := point)
            if point.level <= goal:
                break
            point, boldness = self._lowered(point, goal, boldness)
            if point.level > goal and np.isfinite(before):
                enough = max(patience * np.log(point.level / goal), RESOLUTION)
                stalls = stalls + 1 if np.log(before / point.level) < enough else 0
            elif point.level == np.inf:
                stalls += 1
        return best

    def polished(self, point: Point, steps: int = STEPS) -> Point:
        """A few steps of L-BFGS, from the metric of the quadratic model."""
        free, pairs = point.heard[self.cost.layout.owner], list[tuple[Array, Array]]()
        length = 1.0
        for _ in range(steps):
            step = _direction(point, pairs[-MEMORY:])
            if not (fall := -np.vdot(point.model.gradient, step)) > 1e-6 * point.cost:
                break
            for _ in range(8):
                found = self._at(point.L + length * step, point.heard, point.t, point.pressure)
                if found and found.cost <= point.cost - 1e-3 * length * fall:
                    break
                length /= 3
            else:
                break
            s, y = length * step, (found.model.gradient - point.model.gradient) * free
            if np.vdot(s, y) > 1e-6 * length * fall:
                pairs.append((s, y))
            point, length = found, min(3 * length, 1.0)
        return point

    def _at(self, L: Array, heard: Array, t: float, pressure: float) -> Point | None:
        self.spend()
        return self.cost.at(L, heard, t, pressure)

    def _admitted(self, L: Array, heard: Array, start: Point) -> Point | None:
        """The gain at the level of `start`, or else at a higher one; None if it is unstable."""
        for stretch in (1, 1.02, 1.2, np.inf) if np.isfinite(start.t) else (1,):
            if point := self._at(L, heard, start.t * stretch, start.pressure):
                return point
        return None

    def _faded(self, start: Point, heard: Array) -> Point | None:
        """Shrink the dropped blocks step by step, while the others keep the error stable."""
        free, share = heard[self.cost.layout.owner], 0.5
        point = self._at(start.L, heard, np.inf, start.pressure)
        for _ in range(12):
            if point is None or share < 0.02:
                break
            L = point.L + share * (point.model.without(heard, point.L) - point.L)
            if not (found := self._at(L, heard, np.inf, start.pressure)):
                share /= 3
            elif share == 1:
                return self._at(found.L * free, heard, np.inf, start.pressure)
            else:
                point, share = self.polished(found, 3), min(2 * share, 1)
        return None

    def _lowered(self, point: Point, goal: float, boldness: float) -> tuple[Point, float]:
        """The same gain at a t nearer to its level, and how far to trust `reach` next time."""
        if point.reach >= point.level:
            return point, boldness
        for _ in range(4):
            top = min(point.t, 2 * point.reach)
            t = max(goal, top * (point.reach / top) ** boldness)
            if found := self._at(point.L, point.heard, t, point.pressure):
                roomy = np.log(t / found.reach) > 0.5 * np.log(top / point.reach)
                return found, boldness * 2 if roomy else max(boldness, 0.7)
            if top < point.t:
                found = self._at(point.L, point.heard, min(8 * top, point.t), point.pressure)
                return found or point, boldness
            boldness = np.log(top / t) / np.log(top / point.reach) / 3
        return point, boldness


def _direction(point: Point, pairs: list[tuple[Array, Array]]) -> Array:
    q, shares = point.model.gradient, []
    for s, y in reversed(pairs):
        shares.append(np.vdot(s, q) / np.vdot(s, y))
        q = q - shares[-1] * y
    step = point.model.solve(point.heard, q)
    for (s, y), share in zip(pairs, reversed(shares), strict=True):
        step += (share - np.vdot(y, step) / np.vdot(s, y)) * s
    return -step
