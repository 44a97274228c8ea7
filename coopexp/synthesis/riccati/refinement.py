"""The least H∞ level over the entries of L and K that a network has, from several starts."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coopexp.analysis.bounds import Central
from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.numerics.gains.budget import Budget, Spent
from coopexp.numerics.gains.cost import Cost, GainLimit, Value
from coopexp.numerics.gains.descent import THOROUGH, Descent, Point
from coopexp.numerics.gains.model import Layout
from coopexp.numerics.norms import peak
from coopexp.plants.noise import widened
from coopexp.synthesis.problem import Problem
from coopexp.synthesis.riccati.costs import Entropy

log = logging.getLogger(__name__)

SCOUTING = 0.35  # The share of the budget in which all starts compete.
FINISHING = 0.4  # The most that the best of them then gets, before perturbed starts.
FINE = replace(THOROUGH, resolution=1e-7)
RESTARTS = 8  # Perturbed starts in a row that may bring nothing.
SPREAD = 0.7  # Of the logarithm of a perturbed gain.


class Refinement:
    """A filter with the gain M = [L K], which reads the fusion links as sensors without noise.

    `found` has the best point of each descent, and `history` the least level so far.
    """

    def __init__(self, problem: Problem, t: float, kappa: float | None, budget: Budget) -> None:
        w, network, part = problem.wiring, problem.network, problem.network.partition
        self.fused = np.unique(network.target_slot[network.links.fusion])
        C = np.vstack([w.C.toarray(), w.N[self.fused].toarray()])
        r, B = np.r_[w.r, np.ones(len(self.fused))], w.B.toarray() / np.sqrt(w.c)
        attenuation, self.alpha = problem.spec.attenuation(t), problem.spec.alpha
        Dv = widened(w.Dv, len(r), len(w.c)).toarray() / np.sqrt(w.c) if w.Dv.nnz else None
        central = Central(w.A.toarray(), B, C, r, problem.W.toarray(), Dv=Dv)
        whole = central.scaled(self.alpha, *attenuation)
        self.left, self.right = whole.units(1.0), attenuation[0] / r
        self.problem, self.noisy = whole.in_units(self.left), np.arange(len(r)) < len(w.r)
        own = np.arange(part.count)[:, None] == part.estimator[self.fused]
        self.pattern = np.c_[network.heard.toarray() != 0, own]
        self.layout, self.budget = Layout(part.estimator, self.pattern, self.pattern), budget
        self.limit = GainLimit(part.estimator, self.left / kappa, self.right) if kappa else None
        self.found: dict[int, Point] = {}
        self.history: list[float] = []

    def run(self, starts: list[tuple[Array, Array]]) -> Iterator[tuple[Sparse, Sparse]]:
        """L and K of every descent, the best first."""
        gains = (np.c_[L, K[:, self.fused]] / np.outer(self.left, self.right) for L, K in starts)
        paths = [self._path(M * self.pattern[self.layout.owner]) for M in gains]
        with contextlib.suppress(Spent):
            for k, path in enumerate(paths):
                self._follow(k, path, SCOUTING / len(paths))
            for k in [*self._ranked(), *range(len(paths))]:
                self._follow(k, paths[k], np.inf)
            for k in self._ranked()[:1]:
                paths.append(self._finishing(self.found[k]))
                self._follow(len(paths) - 1, paths[-1], FINISHING)
            rng, idle = np.random.default_rng(0), 0
            while idle < RESTARTS and self.found:
                best = self.found[self._ranked()[0]]
                paths.append(self._path(best.L * rng.lognormal(0, SPREAD, best.L.shape)))
                self._follow(len(paths) - 1, paths[-1], 1 / 6)
                idle = 0 if self.history[-1] < 0.999 * best.level else idle + 1
                self._follow(k := self._ranked()[0], paths[k], np.inf)
        for k in self._ranked():
            M, K = np.outer(self.left, self.right) * self.found[k].L, np.zeros(self.problem.A.shape)
            K[:, self.fused] = M[:, ~self.noisy]
            yield tidy(M[:, self.noisy]), tidy(K)

    def _ranked(self) -> list[int]:
        return sorted(self.found, key=lambda k: self.found[k].level)

    def _follow(self, k: int, path: Iterator[Point], share: float) -> None:
        last = self.budget.used + share * self.budget.evaluations
        for point in path:
            self.found[k], self.budget.useful = point, self.budget.used
            self.history.append(min([point.level, *self.history[-1:]]))
            log.info("refining: %.4g", self.history[-1])
            if self.budget.used > last:
                break

    def _path(self, M: Array) -> Iterator[Point]:
        """Move the poles left of −α/2, and then lower the level."""
        p = self.problem
        with contextlib.suppress(ValueError):
            if (abscissa := self._abscissa(M)) >= 0:
                t = self.alpha + 1.1 * abscissa + 0.01 * p.time.cayley_shift(p.A - M @ p.C)
                points = self._descend(self._stabilising, M, t, self.alpha)
                M = next((x.L for x in points if x.least < self.alpha), M)
            t = 1.5 * peak(p.A - M @ p.C, np.c_[p.driven(M), M * self.noisy], p.W, 1e-2).gain
            if 0 < t < np.inf and (cost := Entropy.around(p, M, t, noisy=self.noisy)):
                yield from self._descend(cost, M, t, 0.0)

    def _finishing(self, point: Point) -> Iterator[Point]:
        """Go on along the valley, whose steps are too short to be worth it for every start."""
        if cost := Entropy.around(self.problem, point.L, point.t, noisy=self.noisy):
            descent = Descent(cost, self.layout, self.limit, self.budget, FINE)
            yield from descent.tuned(point.L, self.pattern, point.t)

    def _descend(self, cost: Cost, M: Array, t: float, goal: float) -> Iterator[Point]:
        descent = Descent(cost, self.layout, self.limit, self.budget, THOROUGH)
        return descent.tuned(M, self.pattern, t, goal)

    def _stabilising(self, M: Array, t: float) -> Value | None:
        """The variance with every pole moved left by t − α."""
        p = replace(self.problem, A=self.problem.A - (t - self.alpha) * np.eye(len(M)))
        value = (cost := Entropy.around(p, M, np.inf, (), self.noisy)) and cost(M, np.inf)
        least = max(self.alpha + self._abscissa(M), self.alpha / 2)
        return replace(value, level=t, least=least) if value else None

    def _abscissa(self, M: Array) -> float:
        return -self.problem.decay_rate(M) / 2
