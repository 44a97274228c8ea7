"""The Riccati and Lyapunov equations of a filter, in continuous and in discrete time.

Noises have unit size, and s = 1/t² stands for the level t; s = 0 gives Kalman's equations. With
F = A − L C and Q = B Bᵀ + L Lᵀ, a gain L has a level below t if and only if

    F X + X Fᵀ + s X W X + Q = 0                      in continuous time,
    X = F Z Fᵀ + Q,   Z = (X⁻¹ − s W)⁻¹ ⪰ 0           in discrete time,

has a stabilising solution X ⪰ 0. The central filter is the gain with the least X.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array, balancing
from coopexp.numerics.riccati import Solution, doubling, stabilising, units


@dataclass(frozen=True, eq=False)
class Slope:
    """Near a gain, the cost changes as tr Y (L R Lᵀ − 2 M Lᵀ): its gradient is 2 Y (L R − M)."""

    Y: Array
    R: Array
    M: Array


class Equations(ABC):
    """What the dense methods need to know of time."""

    @abstractmethod
    def drift(self, A: Array) -> Array:
        """The matrix that gives the change of x."""

    @abstractmethod
    def shifted(self, alpha: float) -> tuple[float, float]:
        """(a, b) such that F decays at the rate α if and only if a F + b I is stable."""

    @abstractmethod
    def decay(self, poles: Array) -> Array:
        """The rate α at which the square of each mode decays."""

    @abstractmethod
    def to_plane(self, poles: Array) -> Array:
        """Poles mapped so that the stable ones fill the left half plane."""

    @abstractmethod
    def at_frequency(self, frequency: float) -> complex:
        """The pole that `to_plane` maps to this point of the imaginary axis."""

    @abstractmethod
    def filter(self, A: Array, Q: Array, G: Array) -> Solution:
        """The central filter's X, for Q = B Bᵀ and G = CᵀC − s W."""

    @abstractmethod
    def ceiling(self, s: float) -> float:
        """What 1/λ must exceed for each non-zero eigenvalue λ of W X."""

    @abstractmethod
    def normal(self, A: Array, C: Array, X: Array, sW: Array) -> tuple[Array, Array]:
        """R and M, for which L = M R⁻¹ is the best gain at this X."""

    @abstractmethod
    def cost(self, X: Array, W: Array, s: float) -> float:
        """The error's entropy, which is smooth in the gain. At s = 0 it is the variance tr W X."""

    @abstractmethod
    def pace(self, F: Array) -> float:
        """A rate amid those of F, with which `fixed` needs the fewest steps."""

    @abstractmethod
    def _stepped(
        self, F: Array, Q: Array, W: Array, s: float, pace: float
    ) -> tuple[Array, Array, Array]:
        """The discrete-time equations that have the same solutions."""

    def shift(self, A: Array, C: Array, W: Array, alpha: float) -> tuple[Array, Array, Array]:
        """A, C and W of the problem in which a stable error means one that decays at the rate α."""
        a, b = self.shifted(alpha)
        return a * A + b * np.eye(len(A)), a * C, a * a * W

    def decay_rate(self, F: Array) -> float:
        """The rate α of the slowest mode of F."""
        return float(self.decay(np.linalg.eigvals(F)).min())

    def gain(self, A: Array, C: Array, X: Array, sW: Array) -> Array:
        """The central filter's gain."""
        R, M = self.normal(A, C, X, sW)
        return np.linalg.solve(R, M.T).T

    def room(self, X: Array, W_root: Array, s: float) -> float:
        """A measure that falls smoothly through zero at the level where X ceases to be valid."""
        values = la.eigvalsh(W_root.T @ X @ W_root)
        negative = values[values < -1e-7 * abs(values).max()]
        return float(1 / (negative[-1] if negative.size else values[-1] + 1e-300) - self.ceiling(s))

    def fixed(
        self, F: Array, Q: Array, W: Array, s: float, pace: float | None = None
    ) -> tuple[Array, Array] | None:
        """X for a fixed gain, and the P of the dual equation; None if the level is not below t.

        At s = 0 they are the two Gramians.
        """
        try:
            return doubling(*self._stepped(F, Q, W, s, pace or self.pace(F)), s)
        except np.linalg.LinAlgError:
            return None

    def lyapunov(self, F: Array, Q: Array) -> Array | None:
        """The steady covariance of a state that white noise drives; None if F is unstable."""
        d = balancing(self.drift(F))
        found = self.fixed(F * d / d[:, None], Q / np.outer(d, d), np.zeros(F.shape), 0.0)
        return None if found is None else found[0] * np.outer(d, d)

    def slope(self, A: Array, C: Array, W: Array, s: float, X: Array, P: Array) -> Slope:
        """The gradient and metric of `cost`. The adjoint Y = (P⁻¹ − s X)⁻¹ needs no equation."""
        Y = np.linalg.solve(np.eye(len(A)) - s * (P @ X), P) if s else P
        return Slope((Y + Y.T) / 2, *self.normal(A, C, X, s * W))


@dataclass(frozen=True)
class ContinuousEquations(Equations):
    """For ẋ = A x + B v."""

    def drift(self, A: Array) -> Array:
        return A

    def shifted(self, alpha: float) -> tuple[float, float]:
        return 1.0, alpha / 2

    def decay(self, poles: Array) -> Array:
        return -2 * poles.real

    def to_plane(self, poles: Array) -> Array:
        return poles

    def at_frequency(self, frequency: float) -> complex:
        return 1j * frequency

    def filter(self, A: Array, Q: Array, G: Array) -> Solution:
        return stabilising(A, Q, G)

    def ceiling(self, s: float) -> float:
        return 0.0

    def normal(self, A: Array, C: Array, X: Array, sW: Array) -> tuple[Array, Array]:
        return np.eye(len(C)), X @ C.T

    def cost(self, X: Array, W: Array, s: float) -> float:
        return float(np.vdot(W, X))

    def pace(self, F: Array) -> float:
        rates = abs(np.linalg.eigvals(F))
        return float(np.sqrt(rates.min() * rates.max())) or 1.0

    def _stepped(
        self, F: Array, Q: Array, W: Array, s: float, pace: float
    ) -> tuple[Array, Array, Array]:
        I = np.eye(len(F))  # Cayley's transform.
        resolvent = np.linalg.inv(F - pace * I).T
        Q, WR = Q @ resolvent, resolvent @ W
        K = 2 * pace * np.linalg.inv(F - pace * I - s * (Q @ W))
        X, P = K @ Q, WR @ K
        return I + K, (X + X.T) / 2, (P + P.T) / 2


@dataclass(frozen=True)
class DiscreteEquations(Equations):
    """For x⁺ = A x + B v. Nothing here inverts A."""

    period: float

    def drift(self, A: Array) -> Array:
        return A - np.eye(len(A))

    def shifted(self, alpha: float) -> tuple[float, float]:
        return float(np.exp(min(alpha * self.period / 2, 100))), 0.0

    def decay(self, poles: Array) -> Array:
        rates: Array = -2 * np.log(np.maximum(abs(poles), 1e-300)) / self.period
        return rates

    def to_plane(self, poles: Array) -> Array:
        return (poles - 1) / np.where(poles == -1, 1e-16j, poles + 1)

    def at_frequency(self, frequency: float) -> complex:
        return (1 + 1j * frequency) / (1 - 1j * frequency)

    def filter(self, A: Array, Q: Array, G: Array) -> Solution:
        # Cayley's transform of the symplectic pencil is a Hamiltonian with the same subspace.
        # It is formed from A − I, which keeps the digits of a plant that is sampled fast.
        n, I = len(A), np.eye(len(A))
        d = units(A - I, Q, G)
        D, Q, G = (A - I) * d / d[:, None], Q / np.outer(d, d), G * np.outer(d, d)
        total = np.block([[D.T + 2 * I, G], [-Q, D + 2 * I]])
        try:
            H = np.linalg.solve(total, np.block([[D.T, -G], [-Q, -D]]))
        except np.linalg.LinAlgError:  # A root at −1.
            return Solution(np.zeros(0))
        Q, G = -H[n:, :n], -H[:n, n:]
        # Its zeros are now rounding errors, which a second balancing would blow up.
        A = (H[:n, :n].T - H[n:, n:]) / 2
        found = stabilising(A, (Q + Q.T) / 2, (G + G.T) / 2, np.ones(n))
        X = None if found.Y is None else found.Y * np.outer(d, d)
        return Solution(found.roots, X, found.semidefinite)

    def ceiling(self, s: float) -> float:
        return s

    def normal(self, A: Array, C: Array, X: Array, sW: Array) -> tuple[Array, Array]:
        ZC = np.linalg.solve(np.eye(len(A)) - X @ sW, X @ C.T)
        R = C @ ZC
        return np.eye(len(C)) + (R + R.T) / 2, A @ ZC

    def cost(self, X: Array, W: Array, s: float) -> float:
        if (variance := float(np.vdot(W, X))) * s < 1e-7:  # The logarithm would be all rounding.
            return variance
        return float(-np.linalg.slogdet(np.eye(len(X)) - s * (W @ X))[1] / s)

    def pace(self, F: Array) -> float:
        return 1.0

    def _stepped(
        self, F: Array, Q: Array, W: Array, s: float, pace: float
    ) -> tuple[Array, Array, Array]:
        return F, Q, W


def equations(period: float | None) -> Equations:
    """The equations of a plant with this period; None is continuous time."""
    return ContinuousEquations() if period is None else DiscreteEquations(period)
