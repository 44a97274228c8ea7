"""The closed loop's variance with perfect links, as a cost of both gains.

With K = Fᵀ on the states x that move, and G ε what the error adds to the commands, u = G ε − Kᵀ x:

    ẋ = A x + Bu u + B v        ε̇ = (A − L C) ε + (B − L Dv) v − L η        z = (Q^½ x, u)

The descent sees diag(L, K), each in the units of its own `Start`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.bounds import Central
from coopexp.analysis.filtering import Filtering
from coopexp.analysis.lqg import Regulator
from coopexp.numerics.arrays import Array
from coopexp.numerics.gains.cost import Value
from coopexp.numerics.riccati import bounded_real
from coopexp.synthesis.riccati.costs import against
from coopexp.synthesis.riccati.start import BARRIER, Start

PADDING = 0.1  # Of the barrier: the noise and weight on every state, so that no mode is free.


@dataclass(frozen=True, eq=False)
class LoopCost:
    """A little of the variance at the rate `alpha` keeps the decay above it. The level is exact.

    T takes ε to the units of x, and E is the part of G that cancels biases. `padding` has the
    barrier's extra noise and weight, and `shift` is Cayley's.
    """

    estimation: Filtering
    dual: Filtering
    T: Array
    E: Array
    alpha: float
    shift: float = 0.0
    padding: tuple[Array | float, Array | float] = (0.0, 0.0)
    barrier: float = 0.0

    @classmethod
    def of(
        cls, central: Central, regulator: Regulator, starts: tuple[Start, Start], alpha: float
    ) -> LoopCost | None:
        """Around the gains of the filter's and the regulator's `starts`; None if unstable."""
        d, dual_d = (start.left for start in starts)
        M = diagonally(*(s.L for s in starts))
        cost = cls(
            central.scaled().in_units(d),
            regulator.dual.scaled().in_units(dual_d),
            dual_d[:, None] * np.diag(d)[regulator.moving],
            regulator.dual.r[:, None] * regulator.cancelling[regulator.acting] * d,
            alpha,
        )
        A, B, C = cost._closed(M)
        cost = replace(cost, shift=cost.dual.time.cayley_shift(A))
        if not (found := bounded_real(A, B @ B.T, C.T @ C, 0.0, cost.dual.time, cost.shift)):
            return None
        variance = float(np.vdot(C.T @ C, found[0])) or 1e-30
        X, Y = (against(gramian, PADDING * variance / len(A)) for gramian in found)
        cost = replace(cost, padding=(Y, X))
        edge = cost._variance(M, alpha, *cost.padding)
        return replace(cost, barrier=BARRIER * variance / edge.cost) if edge else None

    def __call__(self, M: Array, t: float) -> Value | None:
        edge = self._variance(M, self.alpha, *self.padding)
        if not (edge and (own := self._variance(M, 0.0, 0.0, 0.0))):
            return None
        total = own.plus(edge, self.barrier)
        (Y, R), (more, _) = total.metric
        return replace(total, metric=[(Y + more, R)])

    def _closed(self, M: Array) -> tuple[Array, Array, Array]:
        """A, B and C, on (x, ε)."""
        own, dual, (p, n) = self.estimation, self.dual, self.estimation.C.shape
        L, K = M[:n, :p], M[n:, p:]
        command, m = np.hstack([-K.T, K.T @ self.T + self.E]), len(K)
        A = diagonally(dual.A.T, own.A - L @ own.C)
        A[:m] += dual.C.T @ command
        B = diagonally(self.T @ own.B, -L)
        B[m:, :-p] = own.driven(L)
        return A, B, np.vstack([dual.B.T @ np.eye(m, m + n), command])

    def _variance(self, M: Array, alpha: float, Q: Array | float, W: Array | float) -> Value | None:
        own, dual, time, (m, n) = self.estimation, self.dual, self.dual.time, self.T.shape
        (A, B, C), p, none = self._closed(M), len(own.C), np.zeros((m + n, m + n))
        A, growth, _ = time.shift(A, np.ones(1), none, alpha)
        if not (found := bounded_real(A, B @ B.T + Q, W := C.T @ C + W, 0.0, time, self.shift)):
            return None
        # The readings see ε, and the commands move x.
        (X, Y), reads, moves = found, np.zeros((p, m + n)), np.zeros((len(dual.C), m + n))
        reads[:, m:], moves[:, :m] = growth * own.C, growth * dual.C
        (R, XC), (S, YB) = time.normal(A, reads, X, none), time.normal(A.T, moves, Y, none)
        by_L = XC + B[:, -p:]
        if own.D is not None:
            R, by_L = R + own.D @ own.D.T, by_L + B[:, :-p] @ own.D.T
        estimate = np.hstack([-np.eye(m), self.T])
        by_K = estimate @ X @ (YB + C[m:].T)
        metric = diagonally(Y[m:, m:], estimate @ X @ estimate.T), diagonally(R, S)
        cost = float(np.vdot(W, X))
        return Value(cost, 2 * diagonally(-Y[m:] @ by_L, by_K), [metric], max(cost, 0) ** 0.5)


def diagonally(first: Array, second: Array) -> Array:
    """Two blocks along a diagonal. SciPy's `block_diag` would take a third of a small search."""
    (rows, columns), (more_rows, more_columns) = first.shape, second.shape
    both = np.zeros((rows + more_rows, columns + more_columns), first.dtype)
    both[:rows, :columns], both[rows:, columns:] = first, second
    return both
