"""Add a spot to a certified network: find its gains, and a P that is full around it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import takewhile
from typing import TypeAlias

import numpy as np

from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.bisection import bisect
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.point import Point, Scales
from coopexp.synthesis.link_energy.spots import window
from coopexp.synthesis.link_energy.window import Equation, Window
from coopexp.synthesis.nonsmooth.bfgs import minimise

ROOM = 1.005  # Of the objective, over the least for the gains.
STEPS = 60
NUDGE = 1e-6
WEIGHTS = (0.03, 0.01, 0.003)

Family: TypeAlias = Callable[[float], Equation | None]


class Mending:
    """A barrier method over the spot's gains. The Riccati equation supplies P."""

    def __init__(
        self, model: Model, scales: Scales, spot: Array, L: Sparse, has_time: Callable[[], bool]
    ) -> None:
        """`L` has a guess at the spot's gains."""
        self.model, self.scales, self.spot, self.has_time = model, scales, spot, has_time
        self.chosen = window(model, spot)
        state, sensor = (a[spot[model.of_state[model.gain_entries[0]]]] for a in model.gain_entries)
        self.entries = (
            (np.cumsum(self.chosen[model.of_state]) - 1)[state],
            (np.cumsum(spot[model.of_sensor]) - 1)[sensor],
        )
        self.shape = self.chosen[model.of_state].sum(), spot[model.of_sensor].sum()
        self.d, self.owner = scales.P[state] ** 0.5, model.of_state[state]
        self.gains = np.asarray(L[state, sensor]).ravel() if len(state) else np.zeros(0)
        self.sizes = scales.gain(model, state, sensor)

    def mended(self, point: Point) -> Point | None:
        """From a point that holds without the spot to one with it; None if none is found."""
        floor = point.t * ROOM
        for t in (30 * floor, 3000 * floor):
            if self._stabilise(loose := self._window(point, t)):
                break
        else:
            return None
        best, outside = loose.point(self._L(self.gains), t), self._lower(loose, t, floor)
        # The outside was removed at one objective, which the window's may not fall below.
        for _ in range(6):
            tight = self._window(point, outside)
            t = self._lower(tight, outside, outside / ROOM)
            found = tight.point(self._L(self.gains), t) if np.isfinite(t) else None
            if found and (best is None or found.t < best.t):
                best = found
            if t < 1.02 * outside:
                break
            outside = min(np.sqrt(t * outside), 1.3 * outside)
        return best

    def _window(self, point: Point, t: float) -> Window:
        return Window.of(self.model, self.scales, replace(point, t=t), self.spot, self.chosen)

    def _stabilise(self, window: Window) -> bool:
        """Shrink the rate at which errors may grow, down to none."""
        pace = float(self.scales.rate[self.spot[self.model.of_state]].min())

        def equation(rate: float) -> Equation | None:
            return window.equation(window.base.t, rate - pace)

        return self._squeeze(equation, pace, pace, WEIGHTS) <= pace

    def _lower(self, window: Window, near: float, floor: float) -> float:
        return ROOM * self._squeeze(
            window.equation, near, floor, takewhile(lambda _: self.has_time(), WEIGHTS)
        )

    def _squeeze(self, family: Family, at: float, floor: float, weights: Iterable[float]) -> float:
        """The least parameter, down to `floor`, at which the equation is solved for some gains."""

        def holds(value: float) -> bool:
            equation = family(value) if value >= floor else None
            return equation is not None and equation.solution(self._L(self.gains)) is not None

        if holds(floor):
            return floor
        if not (bracket := bisect(holds, at, 0.05, 1.1)):
            return np.inf
        at = 1.05 * bracket[1]
        for weight in weights:
            at = self._descend(family, at, floor, weight)
            if holds(floor):
                return floor
        return (bisect(holds, at, ROOM - 1, 1.02) or (0, at))[1]

    def _descend(self, family: Family, at: float, floor: float, weight: float) -> float:
        """Minimise log parameter + weight · barrier, over it and the gains."""
        kappa = self.scales.spec.kappa

        def cost(x: Array) -> tuple[float, Array]:
            gains, at = x[:-1], float(np.exp(min(x[-1], 200)))
            here, nearby = family(at), family(at * (1 + NUDGE))
            # The Frobenius norm is smooth, and no less than the norm that is limited.
            slack = 1 - np.bincount(self.owner, (gains / (kappa or np.inf)) ** 2, self.model.count)
            if at < floor / 1.2 or not here or not nearby or slack.min() <= 0:
                return np.inf, x
            value, by_L, change = here.barrier(self._L(gains), nearby)
            slope = (
                self.d * by_L[self.entries] + 2 * gains / (kappa or np.inf) ** 2 / slack[self.owner]
            )
            value -= np.log(slack).sum()
            return x[-1] + weight * value, np.r_[weight * slope, 1 + weight * change / NUDGE]

        sizes = np.r_[self.sizes**2 + self.gains**2, 0.02]
        x = minimise(cost, np.r_[self.gains, np.log(at)], np.diag(sizes), STEPS, 0.003)
        self.gains = x[:-1]
        return float(np.exp(x[-1]))

    def _L(self, gains: Array) -> Array:
        L = np.zeros(self.shape)
        L[self.entries] = self.d * gains
        return L
