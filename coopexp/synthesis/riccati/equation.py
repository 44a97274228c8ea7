"""The Riccati equation of a fixed gain: whether it attains a level, and at what cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.filtering import Filtering
from coopexp.numerics.arrays import Array
from coopexp.numerics.riccati import bounded_real

PADDINGS = (1e-4, 1e-6, 1e-8)


@dataclass(frozen=True, eq=False)
class Slope:
    """Near a gain, the cost changes as tr Y (L R Lᵀ − 2 M Lᵀ): its gradient is 2 Y (L R − M)."""

    Y: Array
    R: Array
    M: Array


@dataclass(frozen=True, eq=False)
class Value:
    """A cost and its slope. The gain attains `level`, and probably about `reach`."""

    cost: float
    gradient: Array
    slope: Slope
    level: float
    reach: float


@dataclass(frozen=True, eq=False)
class Equation:
    """The Riccati equation of a fixed gain. `pace` is a rate amid those of the gains tried."""

    problem: Filtering
    Q: Array
    W: Array
    pace: float

    @classmethod
    def around(
        cls, problem: Filtering, L: Array, t: float, paddings: tuple[float, ...] = PADDINGS
    ) -> Equation | None:
        """The equation for gains near L; None unless L is admissible.

        Every state gets a trace of disturbance and of weight. Otherwise a mode that lacks either
        could drift to the border of stability at no cost, where nothing can be certified.
        """
        pace = problem.time.cayley_shift(problem.A - L @ problem.C)
        bare = cls(problem, problem.B @ problem.B.T, problem.W, pace)
        if (found := bare.solve(L, t)) is None:
            return None
        share = (float(np.vdot(bare.W, found[0])) or 1e-30) / len(L)
        Y = bare.slope(t**-2, *found).Y
        for padding in paddings:
            padded = replace(bare, Q=bare.Q + _against(Y, padding * share))
            if (found := padded.solve(L, t)) is not None:
                padded = replace(padded, W=bare.W + _against(found[0], padding * share))
                if padded.solve(L, t) is not None:
                    return padded
        return bare

    def solve(self, L: Array, t: float) -> tuple[Array, Array] | None:
        """X and its dual P, if the level of L is below t."""
        F = self.problem.A - L @ self.problem.C
        return bounded_real(F, self.Q + L @ L.T, self.W, t**-2, self.problem.time, self.pace)

    def slope(self, s: float, X: Array, P: Array) -> Slope:
        """The entropy's gradient and metric. The adjoint Y = (P⁻¹ − s X)⁻¹ needs no equation."""
        Y, p = np.linalg.solve(np.eye(len(X)) - s * (P @ X), P) if s else P, self.problem
        return Slope((Y + Y.T) / 2, *p.time.normal(p.A, p.C, X, s * self.W))

    def value(self, L: Array, t: float) -> Value | None:
        """The entropy of the error at the level t, which at t = ∞ is its variance."""
        if (found := self.solve(L, t)) is None:
            return None
        (X, P), time, s = found, self.problem.time, t**-2
        slope = self.slope(s, X, P)
        # For a first-order lag the largest eigenvalue of X P gives the norm exactly.
        x, size = np.sqrt(abs(X.diagonal())) * np.linspace(1, 2, len(X)), 0.0
        for _ in range(8):
            x = X @ (y := slope.Y @ (x / (np.linalg.norm(x) or 1.0)))
            size = abs(x @ slope.Y @ x) / (abs(y @ x) or 1.0)
        hankel = size / (1 + s * size)
        reach = 2 * np.sqrt(hankel) / (1 + s * hankel)
        gradient = 2 * slope.Y @ (L @ slope.R - slope.M)
        return Value(time.entropy(X, self.W, s), gradient, slope, t, float(reach))


def _against(M: Array, product: float) -> Array:
    """The diagonal matrix whose entries, times those of M, give `product`."""
    d = abs(M.diagonal())
    return np.diag(product / np.where(d > 1e-20 * d.max(), d, d.max() or 1.0))
