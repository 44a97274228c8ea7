"""The best gains for a given set of links."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.riccati.costs import Cost, Point
from coopexp.synthesis.riccati.ledger import Ledger

STEPS = 8
MEMORY = 20
BREACHES = 20
RESOLUTION = 1e-4


@dataclass(frozen=True, eq=False)
class Descent:
    """The ledger counts each evaluation, and is offered the gains on the way."""

    cost: Cost
    ledger: Ledger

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
        best, stalls, breaches = None, 0, 0
        path = _Path()
        if point.t == np.inf:
            point = self._lowered(point, goal, path)
        while stalls < 2 and breaches < BREACHES:
            self.ledger.keep(point)
            before, point = point.level, self.polished(point, path.pairs)
            if not point.allowed:
                breaches, path = breaches + 1, _Path()
                t = point.t * (1 if best or breaches < 3 else 1 + min(2.0**breaches / 100, 3))
                point = self._at(point.L, point.heard, t, 3 * point.pressure) or point
                continue
            self.ledger.keep(point)
            behind, best, breaches = best, point, 0
            if point.level <= goal:
                break
            point = self._predicted(behind, point, goal, path) or self._lowered(point, goal, path)
            if point.level == np.inf:
                stalls += 1
            elif point.level > goal:
                gain, last = float(np.log(before / point.level)), path.gain
                enough = max(patience * np.log(point.level / goal), RESOLUTION)
                # A gain on the border starts with short steps, which are fine while they grow.
                stalls = 0 if gain >= enough else stalls + (not gain > 1.2 * last > 1e-6)
                path.gain = gain
        return best

    def polished(self, point: Point, pairs: list[tuple[Array, Array]], steps: int = STEPS) -> Point:
        """A few steps of L-BFGS, from the metric of the quadratic model. It adds to `pairs`."""
        free, length = point.heard[self.cost.layout.owner], 1.0
        for enough in (1e-11, *[RESOLUTION] * (steps - 1)):  # A prediction needs one step at least.
            step = _direction(point, pairs[-MEMORY:])
            if not (fall := -float(np.vdot(point.model.gradient, step))) > enough * point.cost:
                break
            for _ in range(8):
                found = self._at(point.L + length * step, point.heard, point.t, point.pressure)
                if found and found.cost <= point.cost - 1e-3 * length * fall:
                    break
                length /= 3
            else:
                pairs.clear()
                break
            s, y = length * step, (found.model.gradient - point.model.gradient) * free
            if np.vdot(s, y) > 1e-6 * length * fall:
                pairs.append((s, y))
            point, length = found, min(1.7 * length, 1.0)
        del pairs[:-MEMORY]
        return point

    def _predicted(
        self, behind: Point | None, point: Point, goal: float, path: _Path
    ) -> Point | None:
        """Go on along the line through the last two polished gains, to a t below their levels."""
        if behind is None or not point.t < behind.t < np.inf:
            return None
        for _ in range(3):
            t = max(goal, point.t * (point.t / behind.t) ** path.stride)
            if t > point.reach and t > goal:
                break
            stride = np.log(t / point.t) / np.log(point.t / behind.t)
            L = point.L + stride * (point.L - behind.L)
            if found := self._at(L, point.heard, t, point.pressure):
                path.stride = min(1.5 * stride, 2.0)
                return found
            path.stride = stride / 2
        path.stride = 1.0
        return None

    def _at(self, L: Array, heard: Array, t: float, pressure: float) -> Point | None:
        self.ledger.spend()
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
                point, share = self.polished(found, [], 3), min(2 * share, 1)
        return None

    def _lowered(self, point: Point, goal: float, path: _Path) -> Point:
        """The same gain at a t nearer to its level."""
        top = min(point.t, 2 * point.reach)
        for _ in range(4 * (point.reach < point.level)):
            t = max(goal, top * (point.reach / top) ** path.boldness)
            if found := self._at(point.L, point.heard, t, point.pressure):
                roomy = np.log(t / found.reach) > 0.5 * np.log(top / point.reach)
                path.boldness = 2 * path.boldness if roomy else max(path.boldness, 0.7)
                return found
            if top < point.t:
                return (
                    self._at(point.L, point.heard, min(8 * top, point.t), point.pressure) or point
                )
            path.boldness = np.log(top / t) / np.log(top / point.reach) / 3
        return point


@dataclass(eq=False)
class _Path:
    """What a descent has learnt: the curvature, and how far to trust `reach` and a prediction."""

    pairs: list[tuple[Array, Array]] = field(default_factory=list)
    boldness: float = 0.7
    stride: float = 2.0
    gain: float = 0.0


def _direction(point: Point, pairs: list[tuple[Array, Array]]) -> Array:
    q, shares = point.model.gradient, []
    for s, y in reversed(pairs):
        shares.append(np.vdot(s, q) / np.vdot(s, y))
        q = q - shares[-1] * y
    step = point.model.solve(point.heard, q)
    for (s, y), share in zip(pairs, reversed(shares), strict=True):
        step += (share - np.vdot(y, step) / np.vdot(s, y)) * s
    return -step
