"""Where a search for links begins: the central filter, in balanced units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.bounds import Central
from coopexp.errors import Failed
from coopexp.numerics.arrays import Array, Groups
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.costs import Cost, Entropy, Point, Variance
from coopexp.synthesis.riccati.equation import Equation
from coopexp.synthesis.riccati.limit import GainLimit
from coopexp.synthesis.riccati.model import Layout

PRESSURE = 10.0
BARRIER = 1e-4


@dataclass(frozen=True, eq=False)
class Start:
    """The cost, and the central gain. A scaled gain L is diag(left) L diag(right) to the user."""

    cost: Cost
    point: Point
    left: Array
    right: Array

    @classmethod
    def for_level(cls, problem: Problem, attenuation: tuple[float, float], t: float) -> Start:
        """For the H∞ level, in multiples of `attenuation`: at t, or as near as can be solved."""
        central, alpha = (
            Central.of(problem.network, problem.W, problem.wiring.c),
            problem.spec.alpha,
        )
        d = central.scaled(alpha, *attenuation).units(t**-2)
        shifted = central.scaled(alpha, *attenuation).in_units(d)
        for level in (t * (1 - 1e-3), t, 1.1 * t, 3 * t, 1e3 * t):
            for rate in (
                alpha,
                1.001 * alpha,
            ):  # The first may put an undisturbed mode on the axis.
                L = central.scaled(rate, *attenuation).in_units(d).central(level**-2)
                if L is not None and (equation := Equation.around(shifted, L, max(level, t))):
                    right = attenuation[0] / central.r
                    cost = Entropy(*_parts(problem, d, right), equation, 1.0)
                    if start := cls._at(cost, L, max(level, t), d, right):
                        return start
        raise unsolved(problem)

    @classmethod
    def for_variance(cls, problem: Problem) -> Start:
        """For the RMS error: Kalman's gain, unless that decays more slowly than α."""
        central, alpha = Central.of(problem.network, problem.W), problem.spec.alpha
        d, right = central.scaled(alpha).units(), 1 / central.r
        plain, shifted = central.scaled().in_units(d), central.scaled(alpha).in_units(d)
        for rate in (0, alpha, 1.001 * alpha):
            if (L := central.scaled(rate).in_units(d).central(0.0)) is None:
                continue
            own, edge = (Equation.around(f, L, np.inf) for f in (plain, shifted))
            if own and edge and (a := own.value(L, np.inf)) and (b := edge.value(L, np.inf)):
                barrier = BARRIER * a.cost / (b.cost or 1.0)
                cost = Variance(*_parts(problem, d, right), edge, 1.0, own, barrier)
                if start := cls._at(cost, L, np.inf, d, right):
                    return start
        raise unsolved(problem)

    def points(self) -> Iterator[Point]:
        """The central gain. Under a limit, then Kalman's for ever weaker disturbances."""
        yield self.point
        problem = self.cost.shifted.problem
        for weakness in (3, 30, 1000) if self.cost.limit else ():
            L = replace(problem, B=problem.B / weakness).central(0.0)
            if L is not None and (point := self.cost.at(L, self.point.heard, np.inf, 1.0)):
                yield point

    @classmethod
    def _at(cls, cost: Cost, L: Array, t: float, left: Array, right: Array) -> Start | None:
        if (value := cost.value(L, t)) is None:
            return None
        cost = replace(cost, size=value.cost)
        # A penalty that outweighs the cost would push the gain against the border of stability.
        pressure = 1 / (1 / PRESSURE + (cost.limit.penalty(L).value if cost.limit else 0))
        point = cost.at(L, np.ones_like(cost.layout.local), t, pressure)
        return cls(cost, point, left, right) if point else None


def _parts(problem: Problem, left: Array, right: Array) -> tuple[Layout, GainLimit | None]:
    part, kappa = problem.network.partition, problem.spec.kappa
    rows = [Groups(part.home, part.count).of(k) for k in range(part.count)] if kappa else []
    return Layout.of(part.home, part.reader), GainLimit(
        rows, left / kappa, right
    ) if kappa else None


def unsolved(problem: Problem) -> Failed:
    """The answer when not even the central filter can be had."""
    return Failed(
        f"The central filter's Riccati equation could not be solved at α = {problem.spec.alpha:g}: "
        f"a slow or unstable mode is all but unseen. Try synthesis.alpha=auto, or add a sensor."
    )
