"""From the best gains for perfect links to those for the channel."""

from __future__ import annotations

import logging
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from coopexp.analysis.counting import attenuations, counts
from coopexp.estimator.feedback import Feedback
from coopexp.estimator.record import Estimators
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array
from coopexp.numerics.bisection import bisect
from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.descent import Descent, Point
from coopexp.numerics.gains.pruning import TIGHT, Incumbent, Pruning
from coopexp.synthesis.channel.cost import ChannelCost, evaluation_seconds
from coopexp.synthesis.channel.size import stored_numbers
from coopexp.synthesis.riccati.aim import Aim
from coopexp.synthesis.riccati.start import Start

log = logging.getLogger(__name__)

GAME = 5  # Evaluations of the variance that one of the game costs.
SEARCH = 150  # Evaluations without which a search over links, or over levels, is not begun.
SPENT = 0.25  # The power of `within` that fewer links may cost, beyond what the channel does.
APPROACH = 0.9  # The share of its way to the border that the rate goes in a round.
ROUNDS, STALLED = 60, 1e-4  # It has stalled when that way is this share of what the rate lacks.


@dataclass(frozen=True, eq=False)
class Search:
    """`network` has the windows of the channel, and every innovation link that may be used."""

    aim: Aim
    start: Start
    network: Network
    seconds: float
    feedback: Feedback | None = None

    @property
    def step_seconds(self) -> float:
        """About what one evaluation of the variance takes."""
        return evaluation_seconds(stored_numbers(self.network), self.network.plant.readings.cycle)

    def affords(self, evaluations: int) -> bool:
        """Whether so many evaluations of the variance fit into half of the time."""
        return evaluations * self.step_seconds <= self.seconds / 2

    @cached_property
    def cost(self) -> ChannelCost:
        """The variance, or the game's cost, under the noise that the aim has."""
        problem, plant = self.aim.problem, self.network.plant
        sizes, variance = np.ones(sum(plant.B.shape[1:]) + len(plant.sensors)), True
        if self.aim.settings.norm == "hinf":
            c = counts(self.network.partition, problem.counting)
            gains = attenuations(c, plant.shared_noise, len(plant.sensors), *self.aim.attenuation)
            sizes, variance = 1 / gains, False
        rate, start = problem.spec.alpha * (plant.period or 0), self.start
        estimators = Estimators.of(self.network, self.feedback)
        cost = ChannelCost.of(estimators, problem.W, sizes, start.left, start.right, rate)
        return replace(cost, variance=variance)

    def stabilised(self, L: Array, pattern: Array, budget: Budget) -> Array | None:
        """Gains near L under which the error decays at α; None if none are found.

        Every gain is stable at some lower rate, if need be a negative one. The variance at that
        rate is lowered, which moves the border, and the rate follows it.
        """
        cost, goal = self.cost.evened(), self.cost.rate
        if (decays := cost.decays(L))(goal):
            return L
        if not (below := bisect(lambda lack: decays(goal - lack), 0.1, 0.1)):
            return None
        rate, step = goal - 1.1 * below[1], below[1]
        for _ in range(ROUNDS):
            descent = self._descent(replace(cost, rate=rate), budget, limited=False)
            if not (path := [*islice(descent.tuned(L, pattern, np.inf), 2)]):
                break
            if (decays := cost.decays(L := path[-1].L))(goal):
                return L
            step = min(4 * step, goal - rate)
            while step > STALLED * (goal - rate) and not decays(rate + step):
                step *= 0.7
            if step <= STALLED * (goal - rate):
                break
            rate += APPROACH * step
        return None

    def tuned(self, L: Array, pattern: Array, budget: Budget) -> list[Incumbent]:
        """Ever better gains from a stable L: on its links, and then on others if time allows."""
        aim, cost = self.aim, self.cost
        if not (cost.variance or self.affords(GAME * SEARCH)):
            return []
        work = 1 if cost.variance else GAME
        budget.used, budget.evaluations = 0, max(self.seconds / 2 / (work * self.step_seconds), 2)
        descent = self._descent(cost, budget)
        pruning = Pruning(descent, aim.target, aim.most)
        first = pruning.incumbents
        with budget.running():
            if not (point := descent.start(L, pattern)):
                return []
            if aim.settings.counted and self.affords(SEARCH):
                pruning.lowest(point)
                return pruning.incumbents
            own = pruning.settled(point, aim.floor, TIGHT) or point
            if aim.settings.counted or not self.affords(SEARCH):
                return pruning.incumbents
            best, floor = own.level, aim.floor
            if best > aim.target and (every := descent.moved(own, aim.layout.possible)):
                best = _last(descent, every, aim.target).level
            if best > aim.target:
                # The channel puts the target out of reach. Links must still earn their place, and
                # the last percent of a level its large gains.
                floor *= best / aim.least
                target = max(best * aim.settings.within**SPENT, floor)
                pruning = Pruning(descent, target, aim.most)
                own = own if cost.variance else pruning.settled(point, floor, TIGHT) or own
            pruning.fewest(own, floor)
        return pruning.incumbents or first

    def _descent(self, cost: ChannelCost, budget: Budget, limited: bool = True) -> Descent:
        return Descent(
            cost, self.aim.layout, self.aim.limit(self.start) if limited else None, budget
        )


def _last(descent: Descent, point: Point, goal: float) -> Point:
    return deque([point, *descent.path(point, goal, TIGHT)], maxlen=1)[0]
