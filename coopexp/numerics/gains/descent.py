"""The best gains on a pattern, by L-BFGS from the cost's own metric.

A cost that is a barrier is followed to ever lower levels t, as in the method of centres.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.cost import Cost, GainLimit
from coopexp.numerics.gains.model import Layout, Model

BREACHES = 20  # Rounds in a row beyond the gain limit, by when its penalty has grown 10⁹-fold.
PENALTY = 10.0  # The gain limit's first weight, as a multiple of the cost.

Pairs: TypeAlias = list[tuple[Array, Array]]


@dataclass(frozen=True)
class Effort:
    """L-BFGS's `steps` at one level, its `memory`, and the relative gain that is worth a step."""

    steps: int
    memory: int
    resolution: float


QUICK = Effort(8, 20, 1e-4)  # For one pattern of many.
THOROUGH = Effort(20, 60, 1e-5)  # For the last percent, which lies along a narrow valley.


@dataclass(frozen=True, eq=False)
class Point:
    """An admissible gain at the level t. Its cost includes the limit's penalty, times `weight`."""

    L: Array
    pattern: Array
    t: float
    weight: float
    cost: float
    model: Model
    level: float
    least: float
    allowed: bool

    @property
    def links(self) -> int:
        """The number of blocks that are not local."""
        return int(np.sum(self.pattern & ~self.model.layout.local))


@dataclass(frozen=True, eq=False)
class Descent:
    """Each evaluation of the cost is charged to the budget, which may raise `Spent`."""

    cost: Cost
    layout: Layout
    limit: GainLimit | None = None
    budget: Budget = field(default_factory=Budget)
    effort: Effort = QUICK

    def start(self, L: Array, pattern: Array, t: float = np.inf) -> Point | None:
        """The point of a gain that is zero off the pattern; None if it is not admissible."""
        point = self._at(L, pattern, t, 0.0)
        if not (point and self.limit):
            return point
        # A penalty that outweighs the cost would push the gain against the border of stability.
        return self._at(L, pattern, t, point.cost / (1 / PENALTY + self.limit.penalty(L).cost))

    def tuned(
        self, L: Array, pattern: Array, t: float, goal: float = 0.0, tolerance: float = 0.0
    ) -> Iterator[Point]:
        """The `path` from this gain, which is empty unless that is admissible."""
        if start := self.start(L, pattern, t):
            yield from self.path(start, goal, tolerance)

    def moved(self, start: Point, pattern: Array) -> Point | None:
        """An admissible gain near `start` on another pattern, if need be at a higher level."""
        dropped = (start.pattern & ~pattern).any()
        L = start.model.without(pattern, start.L) if dropped else start.L
        for stretch in (1, 1.02, 1.2, np.inf) if np.isfinite(start.t) else (1,):
            if point := self._at(L, pattern, start.t * stretch, start.weight):
                return point
        return self._faded(start, pattern)

    def path(self, point: Point, goal: float = 0.0, tolerance: float = 0.0) -> Iterator[Point]:
        """Ever better points within the gain limit, until the level is `goal` or stalls above it.

        It stalls when a round gains less than the share `tolerance` of what remains.
        """
        best, stalls, breaches, memory = None, 0, 0, _Memory()
        if point.t == np.inf:
            point = self._lowered(point, goal, memory)
        while stalls < 2 and breaches < BREACHES:
            if point.allowed:
                yield point
            before, point = point.level, self._polished(point, memory.pairs, self.effort.steps)
            if not point.allowed:
                breaches, memory = breaches + 1, _Memory()
                t = point.t * (1 if best or breaches < 3 else 1 + min(2.0**breaches / 100, 3))
                point = self._at(point.L, point.pattern, t, 3 * point.weight) or point
                continue
            yield point
            behind, best, breaches = best, point, 0
            if point.level <= goal:
                break
            ahead = self._predicted(behind, point, goal, memory)
            point = ahead or self._lowered(point, goal, memory)
            if point.level == np.inf:
                stalls += 1
            elif point.level > goal:
                gain, last = float(np.log(before / point.level)), memory.gain
                remains = np.log(point.level / goal) if goal else 0.0
                enough = max(tolerance * remains, self.effort.resolution)
                # A gain on the border starts with short steps, which are fine while they grow.
                stalls = 0 if gain >= enough else stalls + (not gain > 1.2 * last > 1e-6)
                memory.gain = gain

    def _polished(self, point: Point, pairs: Pairs, steps: int) -> Point:
        """A few steps of L-BFGS at one level. It adds to `pairs`."""
        free, length = point.pattern[self.layout.owner], 1.0
        # A prediction needs one step at least.
        for enough in (1e-11, *[self.effort.resolution] * (steps - 1)):
            step = _direction(point, pairs[-self.effort.memory :])
            if not (fall := -float(np.vdot(point.model.gradient, step))) > enough * point.cost:
                break
            for _ in range(8):
                found = self._at(point.L + length * step, point.pattern, point.t, point.weight)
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
        del pairs[: -self.effort.memory]
        return point

    def _predicted(
        self, behind: Point | None, point: Point, goal: float, memory: _Memory
    ) -> Point | None:
        """Go on along the line through the last two polished gains, to a t below their levels."""
        if behind is None or not point.t < behind.t < np.inf:
            return None
        for _ in range(3):
            t = max(goal, point.t * (point.t / behind.t) ** memory.stride)
            if t > point.least and t > goal:
                break
            stride = np.log(t / point.t) / np.log(point.t / behind.t)
            L = point.L + stride * (point.L - behind.L)
            if found := self._at(L, point.pattern, t, point.weight):
                memory.stride = min(1.5 * stride, 2.0)
                return found
            memory.stride = stride / 2
        memory.stride = 1.0
        return None

    def _at(self, L: Array, pattern: Array, t: float, weight: float) -> Point | None:
        self.budget.spend()
        try:
            found = self.cost(L, t) if np.isfinite(L).all() else None
        except np.linalg.LinAlgError:
            return None
        if found is None or not np.isfinite(found.cost + found.gradient.sum()):
            return None
        penalty = self.limit and self.limit.penalty(L)
        found = found.plus(penalty, weight) if penalty else found
        model = Model(self.layout, found.gradient, found.metric)
        allowed = not penalty or penalty.level <= 1
        return Point(L, pattern, t, weight, found.cost, model, found.level, found.least, allowed)

    def _faded(self, start: Point, pattern: Array) -> Point | None:
        """Shrink the dropped blocks step by step, while the others keep the gain admissible."""
        free, share = pattern[self.layout.owner], 0.5
        point = self._at(start.L, pattern, np.inf, start.weight)
        for _ in range(12):
            if point is None or share < 0.02:
                break
            L = point.L + share * (point.model.without(pattern, point.L) - point.L)
            if not (found := self._at(L, pattern, np.inf, start.weight)):
                share /= 3
            elif share == 1:
                return self._at(found.L * free, pattern, np.inf, start.weight)
            else:
                point, share = self._polished(found, [], 3), min(2 * share, 1)
        return None

    def _lowered(self, point: Point, goal: float, memory: _Memory) -> Point:
        """The same gain at a t nearer to its level."""
        top = min(point.t, 2 * point.least)
        for _ in range(4 * (point.least < point.level)):
            t = max(goal, top * (point.least / top) ** memory.step)
            if found := self._at(point.L, point.pattern, t, point.weight):
                roomy = np.log(t / found.least) > 0.5 * np.log(top / point.least)
                memory.step = 2 * memory.step if roomy else max(memory.step, 0.7)
                return found
            if 8 * top < point.t:
                return self._at(point.L, point.pattern, 8 * top, point.weight) or point
            top = point.t
            memory.step = np.log(top / t) / np.log(top / point.least) / 3
        return point


@dataclass(eq=False)
class _Memory:
    """What a descent has learnt: the curvature, and how far to trust `least` and a prediction."""

    pairs: Pairs = field(default_factory=list)
    step: float = 0.7
    stride: float = 2.0
    gain: float = 0.0


def _direction(point: Point, pairs: Pairs) -> Array:
    q, shares = point.model.gradient, []
    for s, y in reversed(pairs):
        shares.append(np.vdot(s, q) / np.vdot(s, y))
        q = q - shares[-1] * y
    step = point.model.solve(point.pattern, q)
    for (s, y), share in zip(pairs, reversed(shares), strict=True):
        step += (share - np.vdot(y, step) / np.vdot(s, y)) * s
    return -step
