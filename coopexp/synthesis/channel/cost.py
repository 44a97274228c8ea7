"""The cost of a gain on a channel, and its gradient.

With a level t, the disturbance plays against the estimators: w = K e + white noise, where K is the
worst case of the game. The cost is what that noise adds at each step, which at t = ∞ is the
variance. With X the second moment of ζ, and R ζ what the gains multiply, its gradient is
−2 P⁺ T X Rᵀ, averaged over the phases.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.random_system import RandomSystem
from coopexp.estimator.record import Estimators
from coopexp.network.links import INNOVATION
from coopexp.numerics.arrays import Array, Sparse, diagonal
from coopexp.numerics.gains.cost import Value
from coopexp.numerics.moments import Stochastic, definite, game
from coopexp.numerics.norms import level_guess

PADDING = 1e-7  # Of the mean noise and weight, on every state, so that no mode is free to drift.
LOUD = 1e4  # A padding beside which the sensors' noise does not hold the gains back.
PRECISION = 1e-7


@dataclass(frozen=True, eq=False)
class ChannelCost:
    """For the gain L in balanced units, whose entry [i, j] multiplies `residuals[where[i, j]]`.

    Row i corrects the error `slots[i]` of `system`, which has no gains. The cost exists if the
    error decays at `rate` per period. With `variance`, it ignores t, and its level is the RMS
    error.
    """

    system: Stochastic
    residuals: Array
    where: Array
    slots: Array
    W: Array
    rate: float
    variance: bool = True
    padding: float = PADDING

    @classmethod
    def of(
        cls, estimators: Estimators, W: Sparse, sizes: Array, left: Array, right: Array, rate: float
    ) -> ChannelCost:
        """The variance under noise of these `sizes`, for the user's gain left · L · right.

        The `estimators` have no gains yet. If they have feedback, it is that of z, and W is unused.
        """
        part, links = estimators.network.partition, estimators.network.links
        random = RandomSystem.of(estimators)
        W = diagonal(np.ones(random.output.shape[0])) if estimators.feedback else W
        used = np.r_[np.flatnonzero(links.kind == INNOVATION), len(links) + np.arange(len(right))]
        listener = np.r_[links.target, part.reader][used]
        sensor = np.r_[links.output, np.arange(len(right))][used]
        where = np.full((part.count, len(right)), len(used))
        where[listener, sensor] = np.arange(len(used))

        d = random.units(left, sizes)
        system, residuals = random.dense("noise", sizes, d, [R[used] for R in random.residuals])
        weight = random.weight(W).toarray() * np.outer(d, d)
        weight += PADDING * np.trace(weight) / len(d) * np.eye(len(d))
        residuals = residuals * right[sensor, None]
        return cls(system, residuals, where[part.home], part.owner_slot, weight, rate)

    def __call__(self, L: Array, t: float) -> Value | None:
        growth = np.exp(self.rate / 2)
        n, q = self.system.B.shape[1:]
        slots = self.slots
        plain = self._closed(L)
        system = plain.damped(growth)
        W = np.broadcast_to(self.W, plain.F.shape)
        R = self.residuals
        if self.variance or t == np.inf:
            P, t = system.adjoint(W, PRECISION), np.inf
        elif found := game(system, W, t, PRECISION * np.linalg.norm(self.W)):
            P, system = found[0], system.fed_back(found[1])
            R = np.dstack([R[:, :, :n] + R[:, :, n : n + q] @ found[1], R[:, :, n:]])
        else:
            return None
        if P is None or not definite(P):
            return None
        Q = system.forcing() + self._floor
        if (X := system.steady(Q, PRECISION)) is None:
            return None

        ahead = np.roll(P, -1, axis=0)
        moment = system.times_moment(X, R.mT)
        echo = np.dstack([system.F, system.B, system.N]) @ moment
        slopes = np.pad(-2 * growth * (ahead[:, slots] @ echo).mean(axis=0), ((0, 0), (0, 1)))
        own = slice(R.shape[1] - L.shape[1], None)
        spread = (R[:, own] @ moment[:, :, own]).mean(axis=0)
        if self.system.F.shape[1] > len(slots):  # Late or lost innovations are hardly correlated.
            spread = (spread + np.diag(spread.diagonal())) / 2
        metric = [(growth**2 * ahead.mean(axis=0)[np.ix_(slots, slots)], spread)]
        cost = np.vdot(ahead, Q) / len(P)
        gradient = np.take_along_axis(slopes, self.where, axis=1)
        if not self.variance:
            return Value(float(cost), gradient, metric, t, level_guess(P[0], X[0], t**-2))
        return Value(float(cost), gradient, metric, self._rms(plain))

    def evened(self) -> ChannelCost:
        """The variance when every state has a like noise and weight, so that all modes count."""
        return replace(self, W=np.eye(len(self.W)), variance=True, padding=LOUD)

    def decays(self, L: Array) -> Callable[[float], bool]:
        """The test whether the error decays at a rate, in the mean square."""
        system = self._closed(L)
        return lambda rate: system.damped(np.exp(rate / 2)).stable()

    @property
    def _floor(self) -> Array:
        B = self.system.B[0]
        return self.padding * (np.vdot(B, B) or 1.0) / len(B) * np.eye(len(B))  # type: ignore[no-any-return]

    def _rms(self, system: Stochastic) -> float:
        """Without the shift by the rate. Only a stable system has one."""
        X = system.steady(system.forcing(), PRECISION) if self.rate >= 0 else None
        return np.inf if X is None else float(np.sqrt(abs(np.vdot(X.mean(axis=0), self.W))))

    def _closed(self, L: Array) -> Stochastic:
        system, R = self.system, self.residuals
        gains = np.zeros((len(L), R.shape[1] + 1))
        np.put_along_axis(gains, self.where, L, axis=1)
        T = np.dstack([system.F, system.B, system.N])
        T[:, self.slots] -= gains[:, :-1] @ R
        F, B, N = map(np.ascontiguousarray, np.dsplit(T, np.cumsum(system.B.shape[1:])))
        return replace(system, F=F, B=B, N=N)


def evaluation_seconds(size: int, cycle: int) -> float:
    """About what the variance and its gradient take on a common processor."""
    return 4e-3 + cycle * (5e-4 + 1e-6 * size**2 + 1.2e-8 * size**3)
