"""Add a spot to a certified network: find its gains, and a P that is full around it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import matrix_power

from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.numerics.riccati import riccati
from coopexp.synthesis.link_energy.descent import TOLERANCE, Descent, Family
from coopexp.synthesis.link_energy.equation import Equation
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.point import Point
from coopexp.synthesis.link_energy.spots import MAX_WINDOW, window
from coopexp.synthesis.link_energy.start import Start
from coopexp.synthesis.link_energy.window import Window
from coopexp.synthesis.spec import Spec

log = logging.getLogger(__name__)

# The barrier's weight in each round of descent.
ROUGH = (0.3, 0.1, 0.05, 0.03)
FINE: tuple[float, ...] = (0.02, 0.01, 0.005, 0.003, 0.001)
SEVERE = 4  # The factor on the usual objective, past which a spot gets innovation links.
ROOM = 1 + TOLERANCE


class Mending:
    """The estimators of a severe spot also hear those of its sensors that are `hops` links away.

    A gain can then follow the shape of a growing mode, and shakes the other modes less.
    """

    def __init__(
        self,
        model: Model,
        spec: Spec,
        start: Start,
        spot: Array,
        hops: int,
        has_time: Callable[[], bool],
    ) -> None:
        self.model, self.spec, self.spot, self.has_time = model, spec, spot, has_time
        self.chosen, self.scales, self.likely = window(model, spot), start.scales(model, spec), 0.0
        part, guess = model.cut(self.chosen), start.cut(model, self.chosen)
        rows, columns = (spot[self.chosen][of] for of in (part.of_state, part.of_sensor))
        d = self.d = self.scales.P[self.chosen[model.of_state]] ** 0.5
        self.pace = float(self.scales.rate[spot[model.of_state]].min())

        L, C = d[:, None] * guess.anchor.toarray(), part.C.toarray() / d
        self.A = d[:, None] * part.A.toarray() / d - L[:, ~columns] @ C[~columns]
        self.inputs = d[:, None] * part.B.toarray(), (L * part.r)[:, ~columns]
        self.C, self.r, self.W = C[columns], part.r[columns], part.W.toarray() / np.outer(d, d)
        own = part.of_state[:, None] == part.of_sensor[columns]
        linked = (
            matrix_power(part.links, hops)[part.of_state][:, part.of_sensor[columns]].toarray() != 0
        )
        state, sensor = (
            np.flatnonzero(mask) for mask in (self.chosen[model.of_state], spot[model.of_sensor])
        )
        size = d[:, None] * self.scales.gain(model, state[:, None], sensor)
        limit, starts = (spec.kappa or np.inf) * d, list(self._stabilising(L[:, columns]))
        self.local, self.linked = (
            [Descent(L, hears & rows[:, None], size, limit, part.of_state) for L in starts]
            for hears in (own, linked)
        )
        self.descent = self.linked[0]

    def sketch(self, floor: float) -> float:
        """Find gains as if the window stood alone. Their objective is `likely` from then on."""
        solved = (
            descent
            for factor in (SEVERE, 8, 16, 32, 100)
            for descent in (self.local if factor == SEVERE else self.linked)
            if self._alone(factor * floor).solution(descent.L) is not None
        )
        self.descent = next(solved, self.descent)

        def growing(rate: float) -> Equation:
            return self._alone(100 * floor).shifted(rate - self.pace)

        self.likely = np.inf
        if self._reach(growing, self.pace, self._alone(1000 * floor)):
            self.likely = self._lower(self._alone, floor, ROUGH)
        return self.likely

    def gains(self) -> Sparse:
        """The spot's gains so far, as a part of the network's."""
        x, y = self.model.pickers(self.chosen)[0], self.model.pickers(self.spot)[1]
        return x.T @ tidy(self.descent.L / self.d[:, None]) @ y

    def mended(self, point: Point) -> Point | None:
        """From a point that holds without the spot to one with it; None if none is found."""
        best, outside, weights = None, max(ROOM * point.t, self.likely), FINE
        # The outside is removed at one objective, below which the window's may not fall.
        for _ in range(6):
            near = replace(point, t=outside)
            frame = Window.of(self.model, self.scales, near, self.spot, self.chosen)
            t = self._lower(frame.equation, outside, weights) if self._enter(frame) else np.inf
            if np.isfinite(t) and (found := frame.point(self.descent.L, ROOM * t)):
                best, weights = min(found, best or found, key=lambda p: p.t), FINE[-1:]
            if t < 1.03 * outside or (best and not self.has_time()):
                break
            outside = min(outside**0.3 * t**0.7, 1.5 * outside)
        return self._widened(point, best) if best and best.t > 1.1 * point.t else best

    def _widened(self, point: Point, best: Point) -> Point:
        """The same gains on a wider window, which would be slow to search on but proves more."""
        wide = window(self.model, self.spot, MAX_WINDOW)
        outside = replace(point, t=max(best.t / 1.08, ROOM * point.t))
        frame = Window.of(self.model, self.scales, outside, self.spot, wide)
        L = frame.d[:, None] * (frame.x @ self.gains() @ frame.y.T).toarray()
        found = (frame.point(L, t) for t in np.geomspace(outside.t, best.t, 8, endpoint=False))
        return next(filter(None, found), best)

    def _stabilising(self, L: Array) -> Iterator[Array]:
        """L, with the least that mirrors the slow modes; and with more, as much will be cut off."""
        I, C = np.eye(len(L)), self.C / self.r[:, None]
        seen = C.T @ C
        little = 1e-6 * self.pace**2 / (seen.max(initial=0) or 1.0)
        for rate in (self.pace / 4, self.pace):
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
        at = goal
        for weight in (0.01, 0.01, 0.003, 0.003, 0.001, 0.001, 0.0003):
            if enough.solution(self.descent.L) is not None:
                return True
            if not np.isfinite(at := self.descent.least(family, at, goal)):
                return False
            at = self.descent.lower(family, 1.05 * at, goal, weight)
        return enough.solution(self.descent.L) is not None

    def _lower(self, family: Family, floor: float, weights: tuple[float, ...]) -> float:
        """The least objective that is found, down to `floor`."""
        if not floor < (t := self.descent.least(family, 1.2 * floor, floor)) < np.inf:
            return t
        t *= 1 + 3 * weights[0]
        for weight in weights:
            if t <= floor or not self.has_time():
                break
            log.info("the objective is %.4g around %d estimators", t, self.spot.sum())
            t = self.descent.lower(family, t, floor, weight, 80 if weight < 0.015 else 30)
        return self.descent.least(family, t, floor)
