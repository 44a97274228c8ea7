"""Smooth costs of a filter's gain L, from its bounded-real equation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.filtering import Filtering
from coopexp.numerics.arrays import Array
from coopexp.numerics.gains.cost import Value
from coopexp.numerics.norms import level_guess
from coopexp.numerics.riccati import bounded_real

PADDINGS = (1e-4, 1e-6, 1e-8)  # Shares of the cost, of which the first that is admissible is used.


@dataclass(frozen=True, eq=False)
class Entropy:
    """The error's entropy at the level t. At t = ∞ it is the variance.

    Its slope grows without bound as the H∞ level of L nears t. `noisy` is false for the rows of C
    that have no noise, and `shift` is Cayley's, for the gains that are tried. `Q` is the part of
    the error's drive that no gain changes.
    """

    problem: Filtering
    Q: Array
    W: Array
    shift: float
    noisy: Array

    @classmethod
    def around(
        cls,
        problem: Filtering,
        L: Array,
        t: float,
        paddings: tuple[float, ...] = PADDINGS,
        noisy: Array | None = None,
    ) -> Entropy | None:
        """The cost for gains near L; None unless L is admissible.

        Every state gets a trace of disturbance and of weight. Otherwise a mode that lacks either
        could drift to the border of stability at no cost, where nothing can be certified.
        """
        shift = problem.time.cayley_shift(problem.A - L @ problem.C)
        noisy = np.ones(len(problem.C), dtype=bool) if noisy is None else noisy
        Q = problem.B @ problem.B.T if problem.D is None else np.zeros(problem.A.shape)
        bare = cls(problem, Q, problem.W, shift, noisy)
        if (found := bare.solve(L, t)) is None:
            return None
        share, Y = (float(np.vdot(bare.W, found[0])) or 1e-30) / len(L), _adjoint(*found, t**-2)
        for padding in paddings:
            padded = replace(bare, Q=bare.Q + against(Y, padding * share))
            if (found := padded.solve(L, t)) is not None:
                padded = replace(padded, W=bare.W + against(found[0], padding * share))
                if padded.solve(L, t) is not None:
                    return padded
        return bare

    def solve(self, L: Array, t: float) -> tuple[Array, Array] | None:
        """X and its dual P, if the level of L is below t."""
        F, noise = self.problem.A - L @ self.problem.C, L * self.noisy
        if self.problem.D is not None:  # B − L D can be far smaller than B, so it is formed first.
            noise = np.hstack([self.problem.driven(L), noise])
        Q = self.Q + noise @ noise.T
        return bounded_real(F, Q, self.W, t**-2, self.problem.time, self.shift)

    def __call__(self, L: Array, t: float) -> Value | None:
        """Near a gain, the cost changes as tr Y (L R Lᵀ − 2 M Lᵀ)."""
        if (found := self.solve(L, t)) is None:
            return None
        (X, P), time, C, s = found, self.problem.time, self.problem.C, t**-2
        Y, (R, M) = _adjoint(X, P, s), time.normal(self.problem.A, C, X, s * self.W)
        R = R - np.diag(1.0 * ~self.noisy)
        if (D := self.problem.D) is not None:
            R, M = R + D @ D.T, M + self.problem.B @ D.T
        gradient = 2 * Y @ (L @ R - M)
        if not self.noisy.all():  # Without noise, a column bends the cost only as X follows it.
            R = R + np.diag(~self.noisy * np.einsum("ij,ij->i", C @ X, C) / self.shift + 1e-100)
        return Value(time.entropy(X, self.W, s), gradient, [(Y, R)], t, level_guess(X, Y, s))


@dataclass(frozen=True, eq=False)
class Variance:
    """For the RMS error, whatever t. A little of the shifted variance keeps the decay above α."""

    plain: Entropy
    shifted: Entropy
    weight: float

    def __call__(self, L: Array, t: float) -> Value | None:
        if not ((edge := self.shifted(L, np.inf)) and (own := self.plain(L, np.inf))):
            return None
        total = own.plus(edge, self.weight)
        (Y, R), (more, _) = total.metric  # Their R are alike, and one term is quicker to invert.
        return Value(total.cost, total.gradient, [(Y + more, R)], max(own.cost, 0) ** 0.5)


def evaluation_seconds(states: int, columns: int) -> float:
    """About what one step of the descent takes on a common processor."""
    return 2e-3 + 1e-4 * columns + 2e-6 * states**2 + 6e-9 * states**3


def _adjoint(X: Array, P: Array, s: float) -> Array:
    """Y = (P⁻¹ − s X)⁻¹, which so needs no equation of its own."""
    Y = np.linalg.solve(np.eye(len(X)) - s * (P @ X), P) if s else P
    return (Y + Y.T) / 2


def against(M: Array, product: float) -> Array:
    """The diagonal matrix whose entries, times those of M, give `product`."""
    d = abs(M.diagonal())
    return np.diag(product / np.where(d > 1e-20 * d.max(), d, d.max() or 1.0))
