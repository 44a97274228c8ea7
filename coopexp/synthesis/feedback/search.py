"""Few links within an allowance of variance: prune F, prune L, and then both together."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coopexp.analysis.bounds import Central
from coopexp.analysis.lqg import Regulator
from coopexp.errors import Failed
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.cost import Cost
from coopexp.numerics.gains.descent import Descent
from coopexp.numerics.gains.model import Layout
from coopexp.numerics.gains.pruning import LOOSE, TIGHT, Incumbent, Pruning
from coopexp.parameters import METHOD
from coopexp.synthesis.feedback.cost import LoopCost, diagonally
from coopexp.synthesis.riccati.start import Start

log = logging.getLogger(__name__)

ROOM = 0.99999  # Of the allowance, so that rounding does not exceed it.
SHARE = 0.5  # Of the allowance, the most that pruning F alone may take.
# Of the evaluations, for F, for L and for both. One for both costs several of the others.
EFFORTS = (0.25, 0.25, 0.15)
# The most evaluations in each of those steps: to begin with, and for each possible link. More would
# save a small plant a link now and then, in several times the time.
BASE, PER_LINK = 60, 12
POLISH = 25  # Evaluations to tune the last links, if the search has used all of its own.
EQUAL = 1e-6  # The share of the least RMS that is taken for rounding.
ROUNDING = 1e-13  # Of a gain's largest entry, in balanced units: a block below it is 0.


@dataclass(frozen=True, eq=False)
class Side:
    """The filter or the regulator: where its search starts, and the links that it may use."""

    central: Central
    start: Start
    layout: Layout

    @classmethod
    def of(cls, central: Central, layout: Layout, alpha: float, trouble: str) -> Side:
        """`trouble` says what to blame if the Riccati equation has no solution."""
        if (start := Start.for_variance(central, alpha)) is None:
            raise Failed(
                f"A Riccati equation could not be solved at α = {alpha:g}: a slow or unstable mode "
                f"is all but {trouble}, or lower {METHOD.alpha}."
            )
        return cls(central, start, layout)

    @cached_property
    def whole(self) -> Incumbent:
        """The central gain, on the blocks in which it is not 0."""
        L, layout, pattern = self.start.L, self.layout, self.layout.local.copy()
        row, column = np.nonzero(abs(L) > ROUNDING * abs(L).max())
        pattern[layout.owner[row], column] = True
        links = int(np.sum(pattern & ~layout.local))
        level = found.level if (found := self.start.cost(L, np.inf)) else np.inf
        return Incumbent(L * pattern[layout.owner], pattern, links, level)

    def is_best(self, alpha: float) -> bool:
        """Whether the gain of the least variance decays at this rate, and so is the start's."""
        return (self.central.kalman_decay() or 0) > alpha

    def detuned(self, factor: float, alpha: float) -> Side | None:
        """With the variance of the noise, or the weight R, times this factor."""
        central = replace(self.central, r=self.central.r * factor**0.5)
        start = Start.for_variance(central, alpha)
        return Side(central, start, self.layout) if start else None

    def best_on(self, pattern: Array) -> Incumbent | None:
        """About the best gain with these links, if one is found that is stable."""
        descent = Descent(self.start.cost, self.layout)
        point = descent.start(self.start.L, self.layout.possible)
        if not (point := point and descent.moved(point, pattern)):
            return None
        *_, best = descent.path(point, self.whole.level, LOOSE)
        return Incumbent(best.L, best.pattern, best.links, best.level)

    def gain(self, found: Incumbent) -> Array:
        """In the user's units."""
        L = found.L * found.pattern[self.layout.owner]
        return self.start.left[:, None] * L * self.start.right  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Gains:
    """F in the user's units, and the filter's gain, which feedback of the full state lacks."""

    F: Sparse
    estimation: Incumbent | None


@dataclass(frozen=True, eq=False)
class Search:
    """The closed loop's RMS may be `within` times the `least`. Each step adds to `budgets`."""

    regulator: Regulator
    control: Side
    estimation: Side | None
    alpha: float
    least: float
    within: float
    budget: Budget
    budgets: list[Budget] = field(default_factory=list)

    @property
    def target(self) -> float:
        """The RMS that is aimed at."""
        return float(self.least * np.sqrt(1 + ROOM * (self.within**2 - 1)))

    @property
    def whole(self) -> Gains:
        """The central gains."""
        return self._gains(self.control.whole, self.estimation.whole if self.estimation else None)

    def misses(self, rms: float) -> bool:
        """Whether an RMS is more than was asked for."""
        return rms > self.least * max(self.within, 1 + EQUAL)

    def gains(self) -> list[Gains]:
        """Ever better gains, from the central ones on."""
        allowance = self.target**2 - self.least**2
        if self.estimation is None:
            found = self._pruned(self.control, allowance, None)
            return [self.whole, *(self._gains(gain, None) for gain in found)]
        log.info("pruning the control links")
        F = [self.control.whole, *self._pruned(self.control, SHARE * allowance, EFFORTS[0])][-1]
        left = allowance - max(F.level**2 - self.control.whole.level**2, 0)
        log.info("pruning the innovation links")
        L = [self.estimation.whole, *self._pruned(self.estimation, left, EFFORTS[1])][-1]
        log.info("tuning and pruning both in closed loop")
        both = self._joint(self.estimation, L, F)
        return [self.whole, *(both or [self._gains(F, L)])]

    def _gains(self, F: Incumbent, L: Incumbent | None) -> Gains:
        return Gains(self.regulator.feedback(self.control.gain(F)), L)

    def _pruned(self, side: Side, allowance: float, effort: float | None) -> list[Incumbent]:
        """At most so much above the least variance of this side alone."""
        if allowance <= 0 and side.is_best(self.alpha):
            return []
        whole, least = side.whole, side.central.rms_error() or side.whole.level
        target = (least**2 + max(allowance, 0)) ** 0.5
        return self._fewest(side.start.cost, side.layout, whole, target, least, effort)

    def _joint(self, side: Side, L: Incumbent, F: Incumbent) -> list[Gains]:
        starts, sides = (side.start, self.control.start), (side.layout, self.control.layout)
        if self.within == 1:  # A gain that is the central one stays so.
            return []
        if not (cost := LoopCost.of(side.central, self.regulator, starts, self.alpha)):
            return []
        (n, p), count = L.L.shape, len(L.pattern)
        layout = Layout(
            np.r_[sides[0].owner, count + sides[1].owner],
            diagonally(*(layout.local for layout in sides)),
            diagonally(*(layout.possible for layout in sides)),
        )
        start = replace(L, L=diagonally(L.L, F.L), pattern=diagonally(L.pattern, F.pattern))
        return [
            self._gains(
                replace(both, L=both.L[n:, p:], pattern=both.pattern[count:, p:]),
                replace(both, L=both.L[:n, :p], pattern=both.pattern[:count, :p]),
            )
            for both in self._fewest(cost, layout, start, self.target, self.least, EFFORTS[2])
        ]

    def _fewest(
        self,
        cost: Cost,
        layout: Layout,
        start: Incumbent,
        target: float,
        floor: float,
        effort: float | None,
    ) -> list[Incumbent]:
        """One step, with the share `effort` of the evaluations. None, for the only step, is all."""
        if not target or any(budget.interrupted for budget in self.budgets):
            return []
        self.budgets.append(budget := replace(self.budget))
        if effort:
            most = BASE + PER_LINK * int(np.sum(layout.possible & ~layout.local))
            budget.evaluations = min(effort * budget.evaluations, most)
        pruning = Pruning(Descent(cost, layout, budget=budget), target)
        with budget.running():
            if point := pruning.descent.start(start.L, start.pattern):
                point = pruning.settled(point, target, TIGHT) or point
                if point.links or point.level > target:
                    pruning.fewest(point, floor)
                else:
                    pruning.settled(point, floor, TIGHT)
        if budget.exhausted and not budget.interrupted:
            budget.evaluations, last = budget.used + POLISH, pruning.incumbents[-1]
            with budget.running():
                if point := pruning.descent.start(last.L, last.pattern):
                    pruning.settled(point, floor, TIGHT)
        return pruning.incumbents


def layout_of(part: Partition, states: Array, places: Array, needed: Array | None = None) -> Layout:
    """For a gain with these `states` as rows, and a column at each of the estimators `places`.

    A block that is `needed` anyway is not counted as a link.
    """
    owner = part.home[states]
    possible = np.repeat(np.isin(np.arange(part.count), owner)[:, None], len(places), axis=1)
    local = np.arange(part.count)[:, None] == places
    return Layout(owner, (local if needed is None else local | needed) & possible, possible)
