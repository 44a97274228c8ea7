"""The Riccati equation of a window, and a barrier that keeps its gains where it is solved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array
from coopexp.numerics.gains.cost import Value
from coopexp.numerics.riccati import stabilising


@dataclass(frozen=True, eq=False)
class Equation:
    """(A − LC)ᵀΔ + Δ(A − LC) + Q + Δ (S + L diag(noise) Lᵀ) Δ = 0."""

    A: Array
    S: Array
    Q: Array
    C: Array
    noise: Array

    def shifted(self, rate: float) -> Equation:
        """For errors that may grow at this rate."""
        return replace(self, A=self.A - rate * np.eye(len(self.A)))

    def toward(self, other: Equation, share: float) -> Equation:
        """The equation this share of the way to another."""
        A, S, Q = (
            (1 - share) * mine + share * its
            for mine, its in ((self.A, other.A), (self.S, other.S), (self.Q, other.Q))
        )
        return replace(self, A=A, S=S, Q=Q)

    def solution(self, L: Array) -> Array | None:
        """The least Δ ≻ 0, if there is one."""
        S = self.S + L * self.noise @ L.T
        return stabilising((self.A - L @ self.C).T, self.Q, -S, np.ones(len(S)), 1).valid

    def barrier(self, L: Array, nearby: Equation) -> tuple[Value, float] | None:
        """log det(I + YΔ) and its change on the way to a nearby equation; None if there is no Δ.

        Y⁻¹ is the gap from the least Δ to the greatest, which closes where they cease to exist.
        """
        if (D := self.solution(L)) is None:
            return None
        S = self.S + L * self.noise @ L.T
        T, U = la.schur(self.A - L @ self.C + S @ D)

        def lyapunov(C: Array, ways: str) -> Array:
            X, scale, _ = la.lapack.dtrsyl(T, T, -U.T @ C @ U, *ways)
            return np.asarray(U @ X @ U.T / scale)

        Y = lyapunov(S, "NT")
        sign, value = np.linalg.slogdet(M := np.eye(len(D)) + Y @ D)
        if not sign > 0:
            return None
        M = np.linalg.inv(M)
        ZY = (Z := lyapunov(D @ M, "TN")) @ Y
        by_Q = lyapunov(M @ Y + S @ ZY + (S @ ZY).T, "NT")
        by_A, by_S = 2 * (ZY + D @ by_Q), Z + ZY @ D + (ZY @ D).T + D @ by_Q @ D
        change = (
            np.vdot(by_A, nearby.A - self.A)
            + np.vdot(by_S, nearby.S + L * nearby.noise @ L.T - S)
            + np.vdot(by_Q, nearby.Q - self.Q)
        )
        gradient = 2 * by_S @ L * self.noise - by_A @ self.C.T
        return Value(value, gradient, [(by_S, np.diag(self.noise))], np.inf), float(change)
