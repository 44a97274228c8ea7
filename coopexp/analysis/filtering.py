"""The problem of one filter that sees every sensor, with unit noises."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from coopexp.analysis.covariance import rms_after, rms_before
from coopexp.numerics.arrays import Array
from coopexp.numerics.riccati import Solution, lyapunov, riccati, units
from coopexp.numerics.time import Time

NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class Filtering:
    """A filter's problem with unit noises, and with no demand on its decay but stability.

    The readings are C x + D v + η, where D may be None for 0. Riccati equations are those of the
    problem that is `uncorrelated`.
    """

    time: Time
    A: Array
    B: Array
    C: Array
    W: Array
    D: Array | None = None

    def in_units(self, d: Array) -> Filtering:
        """The same problem for the states x / d."""
        A, W = self.A * d / d[:, None], self.W * np.outer(d, d)
        return Filtering(self.time, A, self.B / d[:, None], self.C * d, W, self.D)

    def uncorrelated(self) -> tuple[Filtering, Array, Array]:
        """The problem without D whose gain L' gives the same error as L₀ + L' T here; L₀; and T.

        With R = I + D Dᵀ, L₀ = B Dᵀ R⁻¹ cancels what the readings tell of v, and T = R^−½ whitens
        their noise. That leaves A − L₀ C, B (I + DᵀD)^−½ and T C.
        """
        if self.D is None:
            return self, np.zeros(self.C.T.shape), np.eye(len(self.C))
        U, d, V = la.svd(self.D, full_matrices=False)
        less, BV = 1 - 1 / np.sqrt(1 + d * d), self.B @ V.T
        L0, T = BV * (d / (1 + d * d)) @ U.T, np.eye(len(U)) - U * less @ U.T
        rest = Filtering(
            self.time, self.A - L0 @ self.C, self.B - BV * less @ V, T @ self.C, self.W
        )
        return rest, L0, T

    def driven(self, L: Array) -> Array:
        """B − L D, through which v drives the error."""
        return self.B if self.D is None else self.B - L @ self.D

    def units(self, s: float = 0.0) -> Array:
        """Units in which the states are of like size at the level s^−½.

        The weight always has a small say. Otherwise a tiny entry of A could set a state's unit.
        """
        if self.D is not None:
            return self.uncorrelated()[0].units(s)
        drift, Q = self.time.drift(self.A), self.B @ self.B.T
        rate, noise = float(abs(drift * drift.T).max()), float(abs(self.W * Q).sum())
        s = s or 1e-6 * (rate / noise if rate and noise else 1.0)
        return units(drift, Q, self.C.T @ self.C + s * self.W)

    @cached_property
    def W_root(self) -> Array:
        """A factor with W = W_root W_rootᵀ."""
        d = np.sqrt(np.where(self.W.diagonal() > 0, self.W.diagonal(), 1.0))
        values, vectors = la.eigh(self.W / np.outer(d, d))
        root: Array = d[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        return root

    def solve(self, s: float) -> Solution:
        """The central filter's Riccati equation at the level s^−½."""
        return riccati(self.A, self.B @ self.B.T, self.C.T @ self.C - s * self.W, self.time)

    def gain(self, found: Solution, s: float) -> Array | None:
        """That filter's gain, if the solution is valid.

        A slow mode can make X indefinite by less than rounding. The filter's poles still show it.
        """
        if (X := found.valid) is None:
            return None
        if s * la.eigvalsh(self.W_root.T @ X @ self.W_root)[-1] * self.time.ceiling(1) >= 1:
            return None
        L = self._best_gain(X, s)
        return L if self.decay_rate(L) > 0 else None

    def decay_rate(self, L: Array) -> float:
        """The rate α of the error's slowest mode under this gain."""
        return float(self.time.decay_rates(np.linalg.eigvals(self.A - L @ self.C)).min())

    def least_rms_errors(self) -> tuple[float | None, float | None]:
        """The Kalman filter's RMS error before the reading and, in discrete time, after it."""
        rest, _ = self.in_units(self.units()).uncorrelated()[0].disturbed()
        if not rest.A.size:
            return 0.0, 0.0 if self.time.period else None
        if (found := rest.kalman()) is None:
            return None, None
        X, (p, n) = found[1], rest.C.shape
        if not self.time.period:
            return rms_before(X, rest.W), None
        everything = [(np.arange(n), np.arange(p))]
        return rms_before(X, rest.W), rms_after(X, rest.W, rest.C, np.eye(p), everything)

    def kalman(self) -> tuple[Array, Array] | None:
        """Kalman's gain and the covariance of its error.

        The Schur form does not resolve a state of which the sensors tell little, though it may
        weigh much. Newton's steps do, as they solve only Lyapunov equations.
        """
        if (L := self.gain(self.solve(0.0), 0.0)) is None:
            return None
        found = None
        for _ in range(NEWTON_STEPS):
            X = lyapunov(self.A - L @ self.C, self.B @ self.B.T + L @ L.T, self.time)
            if X is None:
                break
            done = found and np.allclose(X.diagonal(), found[1].diagonal(), 1e-6, 0)
            found, L = (L, X), self._best_gain(X, 0.0)
            if done:
                break
        return found

    def central(self, s: float) -> Array | None:
        """The central filter's gain at the level s^−½, if there is one."""
        if self.D is not None:
            rest, L0, T = self.uncorrelated()
            return None if (L := rest.central(s)) is None else L0 + L @ T
        if s:
            return self.gain(self.solve(s), s)
        return found[0] if (found := self.kalman()) else None

    def disturbed(self) -> tuple[Filtering, float]:
        """The problem without its conserved quantities, and the level that they alone demand.

        A mode on the axis that no disturbance reaches can be learnt as slowly as one likes, which
        costs nothing at any other frequency. At its own, the filter must not be misled by it.
        """
        rest, floor = self, 0.0
        for z in self._suspects():
            while rest.A.size:  # Once for each link of a Jordan chain.
                n, size = len(rest.A), la.norm(self.A, 1) or 1.0
                scale = size / np.maximum(la.norm(self.B, axis=0), 1e-300)
                U, values, V = la.svd(np.hstack([z * np.eye(n) - rest.A, -rest.B * scale]))
                if (rank := int(np.sum(values > 1e-11 * size))) == n:
                    break
                x, v = np.split(V[rank:].conj().T, [n])
                floor = max(floor, rest.ratio(x, scale[:, None] * v))
                conserved = np.hstack([U[:, rank:].real, U[:, rank:].imag])
                K = la.null_space(conserved.T, 1e-8)
                A, W = K.T @ rest.A @ K, K.T @ rest.W @ K
                rest = Filtering(self.time, A, K.T @ rest.B, rest.C @ K, (W + W.T) / 2)
        return rest, floor

    def ratio(self, x: Array, v: Array) -> float:
        """The largest |W^½ x| / |(v, C x)| among these motions, which noise can hide."""
        R = np.linalg.qr(np.vstack([self.C @ x, v])).R
        if len(R) < x.shape[1] or not R.diagonal().all():
            return np.inf
        E = la.solve_triangular(R, x.T @ self.W_root, trans="T", check_finite=False)
        gram = E @ E.conj().T
        return float(np.sqrt(la.eigvalsh(gram)[-1])) if np.isfinite(gram).all() else np.inf

    def _best_gain(self, X: Array, s: float) -> Array:
        R, M = self.time.normal(self.A, self.C, X, s * self.W)
        return np.linalg.solve(R, M.T).T

    def _suspects(self) -> list[complex]:
        """The points of the axis with a repeated pole, or with one that B hardly reaches."""
        poles, left = la.eig(self.A, left=True, right=False)
        near = 1e-6 * (la.norm(self.A, 1) or 1.0)
        reached = (abs(left.conj().T @ self.B) > 1e-6 * la.norm(self.B, axis=0)).any(axis=1)
        found: list[complex] = []
        for pole, fine in zip(poles, reached, strict=True):
            cluster = poles[abs(poles - pole) <= near]
            z = self.time.from_axis(float(self.time.to_plane(cluster.mean()).imag))
            z = z if abs(z.imag) > near else z.real
            on_axis = abs(pole - z) <= near and z.imag >= 0
            if on_axis and (len(cluster) > 1 or not fine) and z not in found:
                found.append(z)
        return found
