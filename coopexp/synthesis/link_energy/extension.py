"""Extend a certified network by an unstable region: its gains, and a P that is full around it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import matrix_power

from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.numerics.bisection import bisect
from coopexp.numerics.gains.budget import Budget
from coopexp.numerics.gains.cost import GainLimit, Value
from coopexp.numerics.gains.descent import QUICK, Descent, Effort, Point
from coopexp.numerics.gains.model import Layout
from coopexp.numerics.riccati import riccati
from coopexp.synthesis.link_energy.candidate import Candidate
from coopexp.synthesis.link_energy.equation import Equation
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.regions import MAX_WINDOW, window
from coopexp.synthesis.link_energy.start import Start
from coopexp.synthesis.link_energy.window import Window
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

Family: TypeAlias = Callable[[float], Equation | None]

# For a region alone, and then within the network. More effort mostly buys larger gains.
ROUGH, FINE = Effort(4, 20, 2e-2), Effort(5, 40, 3e-3)
TOLERANCE = 0.004  # Of the objective.
NUDGE = 1e-6  # Of the objective, for a difference quotient.
SEVERE = 4  # The factor on the usual objective, past which a region gets innovation links.
ROOM = 1 + TOLERANCE


class Extension:
    """The estimators of a severe region also hear those of its sensors that are `hops` links away.

    A gain can then follow the shape of a growing mode, and shakes the other modes less.
    """

    def __init__(
        self, model: Model, spec: Spec, start: Start, region: Array, hops: int, budget: Budget
    ) -> None:
        self.model, self.spec, self.region, self.budget = model, spec, region, budget
        self.chosen, self.scales = window(model, region), start.scales(model, spec)
        self.likely = 0.0
        part, guess = model.cut(self.chosen), start.cut(model, self.chosen)
        columns = region[self.chosen][part.of_sensor]
        d = self.d = self.scales.P[self.chosen[model.of_state]] ** 0.5
        self.rate = float(self.scales.rate[region[model.of_state]].min())

        L, C = d[:, None] * guess.anchor.toarray(), part.C.toarray() / d
        self.A = d[:, None] * part.A.toarray() / d - L[:, ~columns] @ C[~columns]
        self.inputs = d[:, None] * part.B.toarray(), (L * part.r)[:, ~columns]
        self.C, self.r, self.W = C[columns], part.r[columns], part.W.toarray() / np.outer(d, d)
        inside, reader = region[self.chosen][:, None], part.of_sensor[columns]
        own = np.arange(part.count)[:, None] == reader
        linked = inside & (matrix_power(part.links, hops)[:, reader].toarray() != 0)
        self.local, self.linked = (
            Layout(part.of_state, blocks, blocks) for blocks in (own, linked)
        )
        state, sensor = (
            np.flatnonzero(mask) for mask in (self.chosen[model.of_state], region[model.of_sensor])
        )
        self.size = d[:, None] * self.scales.gain(model, state[:, None], sensor)
        kappa, ones = spec.kappa, np.ones(len(sensor))
        self.limit = GainLimit(part.of_state, 1 / (kappa * d), ones) if kappa else None
        self.starts = list(self._stabilising(L[:, columns]))
        self.layout, self.L = self.linked, self.starts[0] * linked[part.of_state]

    def design_alone(self, floor: float) -> float:
        """Find gains as if the window stood alone. Their objective is `likely` from then on."""
        solved = (
            (layout, L)
            for factor in (SEVERE, 8, 16, 32, 100)
            for layout in [self.local if factor == SEVERE else self.linked]
            for L in (start * layout.local[layout.owner] for start in self.starts)
            if self._alone(factor * floor).solution(L) is not None
        )
        self.layout, self.L = next(solved, (self.layout, self.L))

        def growing(rate: float) -> Equation:
            return self._alone(100 * floor).shifted(rate - self.rate)

        self.likely = np.inf
        if self._reach(growing, self.rate, self._alone(1000 * floor)):
            self.likely = self._lower(self._alone, floor, ROUGH)
        return self.likely

    def gains(self) -> Sparse:
        """The region's gains so far, as a part of the network's."""
        x, y = self.model.pickers(self.chosen)[0], self.model.pickers(self.region)[1]
        return x.T @ tidy(self.L / self.d[:, None]) @ y

    def extended(self, point: Candidate) -> Candidate | None:
        """From a point that holds without the region to one with it; None if none is found."""
        best, outside = None, max(ROOM * point.t, self.likely)
        # The outside is removed at one objective, below which the window's may not fall.
        for _ in range(6):
            near = replace(point, t=outside)
            frame = Window.of(self.model, self.scales, near, self.region, self.chosen)
            t = self._lower(frame.equation, outside, FINE) if self._enter(frame) else np.inf
            if np.isfinite(t) and (found := frame.point(self.L, ROOM * t)):
                best = min(found, best or found, key=lambda p: p.t)
            if t < 1.03 * outside or (best and not self.budget.has_time()):
                break
            outside = min(outside**0.3 * t**0.7, 1.5 * outside)
        return self._widened(point, best) if best and best.t > 1.1 * point.t else best

    def _widened(self, point: Candidate, best: Candidate) -> Candidate:
        """The same gains on a wider window, which would be slow to search on but proves more."""
        wide = window(self.model, self.region, MAX_WINDOW)
        outside = replace(point, t=max(best.t / 1.08, ROOM * point.t))
        frame = Window.of(self.model, self.scales, outside, self.region, wide)
        L = frame.d[:, None] * (frame.x @ self.gains() @ frame.y.T).toarray()
        found = (frame.point(L, t) for t in np.geomspace(outside.t, best.t, 8, endpoint=False))
        return next(filter(None, found), best)

    def _stabilising(self, L: Array) -> Iterator[Array]:
        """L, with the least that mirrors the slow modes; and with more, as much will be cut off."""
        I, C = np.eye(len(L)), self.C / self.r[:, None]
        seen = C.T @ C
        little = 1e-6 * self.rate**2 / (seen.max(initial=0) or 1.0)
        for rate in (self.rate / 4, self.rate):
            if (X := riccati(self.A - L @ self.C + rate * I, little * I, seen).valid) is not None:
                yield from (L + more * X @ C.T / self.r for more in (1, 1.4, 2))
        yield L

    def _alone(self, t: float) -> Equation:
        """The window's equation if no one outside it made an error."""
        (gamma2, omega2), (B, noise) = self.spec.attenuation(t * t, 2), self.inputs
        A = self.A + self.spec.alpha / 2 * np.eye(len(self.A))
        S = B @ B.T / omega2 + noise @ noise.T / gamma2
        return Equation(A, S, self.W, self.C, self.r**2 / gamma2)

    def _enter(self, frame: Window) -> bool:
        """Let the outside in by degrees, until the window's equation is solved at all."""
        t = 3 * frame.base.t
        if not (whole := frame.equation(t)):
            return False
        alone, lax = self._alone(t), frame.equation(10 * t) or whole
        return self._reach(lambda parts: alone.toward(whole, 1 / parts), 1.0, lax)

    def _reach(self, family: Family, goal: float, enough: Equation) -> bool:
        """Bring the family's parameter toward the goal, until the equation `enough` is solved."""
        if enough.solution(self.L) is not None:
            return True
        path = self._path(family, 1.05 * self._least(family, goal, goal), goal, QUICK)
        return any(enough.solution(point.L) is not None for point in path)

    def _lower(self, family: Family, floor: float, effort: Effort) -> float:
        """The least objective that is found, down to `floor`."""
        t = self._least(family, 1.2 * floor, floor)
        allowed = not self.limit or self.limit.penalty(self.L).level <= 1
        if t == floor and allowed:
            return t
        for point in self._path(family, (1 + 10 * effort.resolution**0.5) * t, floor, effort):
            t, allowed = point.level, True
            log.info("the objective is %.4g around %d estimators", t, self.region.sum())
            if not self.budget.has_time():
                break
        return self._least(family, t, floor) if allowed else np.inf

    def _least(self, family: Family, near: float, floor: float) -> float:
        """The least parameter, down to `floor`, at which the equation is solved for these gains."""

        def holds(value: float) -> bool:
            equation = family(value) if value >= floor else None
            return equation is not None and equation.solution(self.L) is not None

        return floor if holds(floor) else (bisect(holds, near, TOLERANCE, 1.02) or (0, np.inf))[1]

    def _path(self, family: Family, t: float, floor: float, effort: Effort) -> Iterator[Point]:
        """Lower the family's parameter from t by moving `L`."""
        free = self.layout.local[self.layout.owner]
        # Large gains leave the barrier flat, and without a price descent would not come back.
        price = 1 / max(free.sum(), 20)

        def cost(L: Array, t: float) -> Value | None:
            here, nearby = (family(t * (1 + step)) if t < 1e80 else None for step in (0, NUDGE))
            if not (here and nearby and (found := here.barrier(L, nearby))):
                return None
            (barrier, change), squares = found, self.size**2 + L**2
            value = barrier.cost + price * np.log(squares / self.size**2).sum()
            gradient = barrier.gradient + 2 * price * L / squares
            # The price's curvature, as nearly as one factor for each row can give it.
            own = np.diag(price * np.mean(1 / (squares * here.noise), axis=1))
            metric = [(Y + own, R) for Y, R in barrier.metric]
            # The gap that the barrier measures closes about like a square root.
            least = t * np.exp(-min(0.7 * NUDGE / max(-change, 1e-300), 1))
            return Value(value, gradient, metric, t, least)

        descent = Descent(cost, self.layout, self.limit, effort=effort)
        for point in descent.tuned(self.L, self.layout.local, t, floor):
            self.L = point.L
            yield point
