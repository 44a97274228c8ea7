"""The H∞ norm of the error system, shifted by α/2, as a function of the gains.

    A(x) = A + (α/2) I − [L K] [C; N]        B(x) = [B_v diag(c)^−½ / ω,  −L diag(r) / γ]

Every real vector x stands for gains within the gain limit, so the descent has no constraint.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array, Sparse, alike, assemble, tidy
from coopexp.numerics.norms import peak
from coopexp.numerics.riccati import riccati
from coopexp.synthesis.problem import Problem

SHARPNESS = 16  # Of the saturation at the gain limit.

Pullback: TypeAlias = Callable[[Array, Array], Array]


class Landscape:
    """The dense data of one problem at one attenuation. Gains are the matrix M = [L K]."""

    def __init__(self, problem: Problem, gamma: float, omega: float, kappa: float | None) -> None:
        w, network, part = problem.wiring, problem.network, problem.network.partition
        self.A = w.A.toarray() + problem.spec.alpha / 2 * np.eye(part.size)
        self.B = w.B.toarray() / (omega * np.sqrt(w.c))
        if self.B.shape[1] > part.size:  # Only B Bᵀ matters.
            self.B = np.linalg.qr(self.B.T).R.T
        self.fused = np.unique(network.target_slot[network.links.fusion])
        self.C = np.vstack([w.C.toarray(), w.N[self.fused].toarray()])
        self.W, self.r, self.kappa = problem.W.toarray(), w.r / gamma, kappa
        own_fused = part.estimator[:, None] == part.estimator[self.fused]
        self.rows, self.cols = np.nonzero(np.c_[network.heard[part.estimator].toarray(), own_fused])
        # The entries of one estimator are consecutive, row by row.
        counts = np.bincount(part.estimator[self.rows], minlength=part.count)
        starts = np.cumsum(counts) - counts
        self.stacks = [
            (starts[k, None] + np.arange(counts[k[0]])).reshape(len(k), part.orders[k[0]], -1)
            for k in alike(part.orders, counts)
            if counts[k[0]]
        ]
        self.frequency: float | None = None

    def point(self, L: Array, K: Array) -> Array:
        """The x of these gains, cut to each estimator's own block and to the limit."""
        x = np.hstack([L, K[:, self.fused]])[self.rows, self.cols]
        for index in self.stacks if self.kappa else ():
            share = np.linalg.norm(x[index], 2, axis=(1, 2), keepdims=True) / self.kappa
            kept = np.minimum(share, 0.999)
            x[index] *= kept / np.maximum(share, 1e-300) * (1 - kept**SHARPNESS) ** (-1 / SHARPNESS)
        return x

    def gains(self, x: Array) -> tuple[Sparse, Sparse]:
        """L and K."""
        n, p = len(self.A), len(self.r)
        M = assemble(self.rows, self.cols, self._saturated(x)[0], (n, len(self.C)))
        spread = assemble(np.arange(len(self.fused)), self.fused, 1.0, (len(self.fused), n))
        return tidy(M[:, :p]), tidy(M[:, p:] @ spread)

    def abscissa(self, x: Array) -> tuple[float, float]:
        """The largest real part of the shifted poles, and their median size."""
        poles = la.eigvals(self._system(x, 0.0)[0])
        return float(poles.real.max()), float(np.median(abs(poles)))

    def norm(self, x: Array, shift: float = 0.0) -> tuple[float, Array]:
        """The logarithm of the norm with all poles moved left by `shift`, and its gradient."""
        A, B, pullback = self._system(x, shift)
        top = peak(A, B, self.W, tolerance=1e-6, near=self.frequency)
        if not 0 < top.gain < np.inf:
            return (np.inf if top.gain else -np.inf), 0 * x
        self.frequency = top.frequency
        resolvent = la.lu_factor(1j * top.frequency * np.eye(len(A)) - A)
        state = la.lu_solve(resolvent, B @ top.direction)
        costate = la.lu_solve(resolvent, self.W @ state, trans=2).conj() / top.gain**2
        slopes = np.outer(costate, state).real, np.outer(costate, top.direction).real
        return float(np.log(top.gain)), pullback(*slopes)

    def entropy(self, x: Array, ceiling: float, shift: float = 0.0) -> tuple[float, Array]:
        """The logarithm of tr BᵀPB, where AᵀP + PA + W + P B Bᵀ P / ceiling² = 0.

        It is smooth, and finite only while the norm is below `ceiling`. Lowering it pushes down
        every peak at once, where the norm's own gradient knows of one.
        """
        A, B, pullback = self._system(x, shift)
        if (gramians := self._gramians(A, B, ceiling)) is None:
            return np.inf, 0 * x
        P, Y = gramians
        PB, PY = P @ B, P @ Y
        if not (total := np.sum(B * PB)) > 0:
            return np.inf, 0 * x
        return float(np.log(total)), pullback(PY, PB + PY @ PB / ceiling**2) * (2 / total)

    def scales(self, x: Array, ceiling: float, shift: float = 0.0) -> Array:
        """For each entry of x, a change that moves the entropy by about 1, whatever the units."""
        A, B, _ = self._system(x, shift)
        if (gramians := self._gramians(A, B, ceiling)) is None:
            return abs(x) + abs(x).mean() + 1e-9
        P, Y = gramians
        signal = np.einsum("ij,ij->i", self.C @ Y, self.C) / self.abscissa(x)[1]
        signal[: len(self.r)] = self.r**2
        cost, signal = (np.maximum(v, 1e-12 * v.max() + 1e-100) for v in (np.diag(P), signal))
        return np.sqrt(np.sum(B * (P @ B)) / (cost[self.rows] * signal[self.cols]))

    def _gramians(self, A: Array, B: Array, ceiling: float) -> tuple[Array, Array] | None:
        gram = B @ B.T
        if (P := riccati(A.T, self.W, -gram / ceiling**2).valid) is None:
            return None
        return P, la.solve_continuous_lyapunov(A + gram @ P / ceiling**2, -gram)

    def _system(self, x: Array, shift: float) -> tuple[Array, Array, Pullback]:
        """A(x), B(x), and the map from slopes in their entries to the gradient in x."""
        values, through = self._saturated(x)
        M, p, m = np.zeros(self.C.T.shape), len(self.r), self.B.shape[1]
        M[self.rows, self.cols] = values

        def pullback(by_A: Array, by_B: Array) -> Array:
            by_M = -by_A @ self.C.T
            by_M[:, :p] -= by_B[:, m:] * self.r
            return through(by_M[self.rows, self.cols])

        A = self.A - M @ self.C - shift * np.eye(len(self.A))
        return A, np.hstack([self.B, -M[:, :p] * self.r]), pullback

    def _saturated(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Each block X becomes X (1 + (‖X‖₂/κ)^q)^(−1/q), which stays below κ."""
        values, saved = x.copy(), []
        for index in self.stacks if self.kappa else ():
            U, sigma, Vt = np.linalg.svd(x[index], full_matrices=False)
            top = np.maximum(sigma[:, :1, None], 1e-100)
            exponent = SHARPNESS * np.log(top / self.kappa)
            soft = np.logaddexp(0, exponent)
            factor = (1 - 1e-9) * np.exp(-soft / SHARPNESS)
            values[index] *= factor
            saved.append((index, factor, np.exp(exponent - soft) / top * U[:, :, :1] * Vt[:, :1]))

        def through(slope: Array) -> Array:
            for index, factor, outward in saved:
                along = np.sum(slope[index] * x[index], axis=(1, 2), keepdims=True)
                slope[index] = factor * (slope[index] - along * outward)
            return slope

        return values, through
