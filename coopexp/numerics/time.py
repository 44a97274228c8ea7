"""Continuous and discrete time, as far as they differ.

Both are written in terms of the *drift*: A for ẋ = A x, and A − I for x⁺ = A x, which keeps its
digits when sampling is fast. Rates and frequencies are always per unit of time, not per sample.
The equations that are named here stand in `coopexp.numerics.riccati`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from coopexp.numerics.arrays import Array, Sparse


@dataclass(frozen=True)
class Continuous:
    """ẋ = A x + B w."""

    period: None = None
    inequality_name = "(★)"

    def drift(self, A: Any) -> Any:
        """The matrix that gives the change of x."""
        return A

    def point(self, s: Any) -> Any:
        """The drift's eigenvalue for a mode that goes like e^{st}."""
        return s

    def exponent(self, point: Any) -> Any:
        """The inverse of `point`."""
        return point

    def eigenvalue(self, s: complex) -> complex:
        """A's own eigenvalue for that mode."""
        return s

    def fastest(self, radius: float) -> float:
        """The highest frequency that matters, for a drift of this spectral radius."""
        return radius

    @property
    def nyquist(self) -> list[float]:
        """The frequency at which the spectrum ends, if it does."""
        return []

    def decay(self, alpha: float) -> float:
        """The drift of a quantity that decays at the rate α, negated."""
        return alpha

    def decay_rates(self, poles: Array) -> Array:
        """The rate α at which the square of each mode of A decays."""
        return -2 * poles.real

    def shift(self, A: Array, C: Array, W: Array, alpha: float) -> tuple[Array, Array, Array]:
        """A, C and W of the problem in which a stable error means one that decays at the rate α."""
        return A + alpha / 2 * np.eye(len(A)), C, W

    def to_plane(self, poles: Array) -> Array:
        """Poles mapped so that the stable ones fill the left half plane."""
        return poles

    def from_axis(self, height: float) -> complex:
        """The pole that `to_plane` maps to this point of the imaginary axis."""
        return 1j * height

    def crossings(self, drift: Array, G: Array, W: Array) -> Array:
        """The points p at which W^½ (p − drift)⁻¹ G^½ times its adjoint has the eigenvalue 1."""
        return la.eigvals(np.block([[drift, G], [-W, -drift.T]]))

    def border(self, M: Sparse, PA: Sparse, PB: Sparse, minus_P: Sparse) -> Sparse:
        """The certificate's matrix, from its terms that are linear in the drift."""
        return M

    def as_continuous(self, drift: Array, Q: Array, G: Array) -> tuple[Array, Array, Array]:
        """A, Q and G of the continuous Riccati equation that has the same solutions."""
        return drift, Q, G

    def cayley_shift(self, F: Array) -> float:
        """A rate amid those of F, with which `as_discrete` gives the fastest decay."""
        rates = abs(np.linalg.eigvals(F))
        return float(np.sqrt(rates.min() * rates.max())) or 1.0

    def as_discrete(
        self, F: Array, Q: Array, W: Array, s: float, shift: float
    ) -> tuple[Array, Array, Array]:
        """F, Q and W of the discrete bounded-real equations that have the same solutions."""
        I = np.eye(len(F))  # Cayley's transform.
        resolvent = np.linalg.inv(F - shift * I).T
        Q, WR = Q @ resolvent, resolvent @ W
        K = 2 * shift * np.linalg.inv(F - shift * I - s * (Q @ W))
        X, P = K @ Q, WR @ K
        return I + K, (X + X.T) / 2, (P + P.T) / 2

    def ceiling(self, s: float) -> float:
        """What 1/λ must exceed for each non-zero eigenvalue λ of W X."""
        return 0.0

    def normal(self, A: Array, C: Array, X: Array, sW: Array) -> tuple[Array, Array]:
        """R and M of the normal equations L R = M, which give the best gain at this X."""
        return np.eye(len(C)), X @ C.T

    def entropy(self, X: Array, W: Array, s: float) -> float:
        """The error's entropy, which is smooth in the gain. At s = 0 it is the variance tr W X."""
        return float(np.vdot(W, X))


@dataclass(frozen=True)
class Discrete:
    """x⁺ = A x + B w, with one step for each `period`. The methods are those of `Continuous`."""

    period: float
    inequality_name = "(★★)"

    def drift(self, A: Any) -> Any:
        n = A.shape[-1]
        return sp.csr_array(A - sp.eye_array(n)) if sp.issparse(A) else A - np.eye(n)

    def point(self, s: Any) -> Any:
        return np.expm1(s * self.period)

    def exponent(self, point: Any) -> Any:
        p = np.asarray(point, dtype=complex)
        # NumPy's complex log1p loses the digits of a small argument.
        near = np.log1p(np.maximum(p.real * (2 + p.real) + p.imag**2, -0.9)) / 2
        far = np.log(np.maximum(abs(1 + p), 1e-300))
        return (np.where(abs(p) < 0.5, near, far) + 1j * np.angle(1 + p)) / self.period

    def eigenvalue(self, s: complex) -> complex:
        z = complex(np.exp(s * self.period))
        return complex(z.real, z.imag if abs(z.imag) > 1e-14 * abs(z) else 0.0)

    def fastest(self, radius: float) -> float:
        return min(np.pi, 3 * radius) / self.period

    @property
    def nyquist(self) -> list[float]:
        return [np.pi / self.period]

    def decay(self, alpha: float) -> float:
        return float(-np.expm1(-alpha * self.period))

    def decay_rates(self, poles: Array) -> Array:
        rates: Array = -2 * np.log(np.maximum(abs(poles), 1e-300)) / self.period
        return rates

    def shift(self, A: Array, C: Array, W: Array, alpha: float) -> tuple[Array, Array, Array]:
        a = float(np.exp(min(alpha * self.period / 2, 100)))
        return a * A, a * C, a * a * W

    def to_plane(self, poles: Array) -> Array:
        return (poles - 1) / np.where(poles == -1, 1e-16j, poles + 1)

    def from_axis(self, height: float) -> complex:
        return (1 + 1j * height) / (1 - 1j * height)

    def crossings(self, drift: Array, G: Array, W: Array) -> Array:
        I, share = np.eye(len(drift)), np.sqrt(la.norm(G, 1) / la.norm(W, 1))
        G, W = G / share, W * share
        left, right = [[drift, G], [-W, -drift.T]], [[I, 0 * I], [W, I + drift.T]]
        points = la.eigvals(np.block(left), np.block(right))
        return points[np.isfinite(points)]

    def border(self, M: Sparse, PA: Sparse, PB: Sparse, minus_P: Sparse) -> Sparse:
        # A Schur complement adds [drift B]ᵀ P [drift B], which a wide row would make dense.
        side = sp.hstack([PA, PB])
        return sp.block_array([[M, side.T], [side, minus_P]], format="csr")

    def as_continuous(self, drift: Array, Q: Array, G: Array) -> tuple[Array, Array, Array]:
        # Cayley's transform of the symplectic pencil is a Hamiltonian with the same subspace.
        n, I = len(drift), np.eye(len(drift))
        total = np.block([[drift.T + 2 * I, G], [-Q, drift + 2 * I]])
        H = np.linalg.solve(total, np.block([[drift.T, -G], [-Q, -drift]]))
        Q, G = -H[n:, :n], -H[:n, n:]
        return (H[:n, :n].T - H[n:, n:]) / 2, (Q + Q.T) / 2, (G + G.T) / 2

    def cayley_shift(self, F: Array) -> float:
        return 1.0

    def as_discrete(
        self, F: Array, Q: Array, W: Array, s: float, shift: float
    ) -> tuple[Array, Array, Array]:
        return F, Q, W

    def ceiling(self, s: float) -> float:
        return s

    def normal(self, A: Array, C: Array, X: Array, sW: Array) -> tuple[Array, Array]:
        ZC = np.linalg.solve(np.eye(len(A)) - X @ sW, X @ C.T)
        R = C @ ZC
        return np.eye(len(C)) + (R + R.T) / 2, A @ ZC

    def entropy(self, X: Array, W: Array, s: float) -> float:
        if (variance := float(np.vdot(W, X))) * s < 1e-7:  # The logarithm would be all rounding.
            return variance
        return float(-np.linalg.slogdet(np.eye(len(X)) - s * (W @ X))[1] / s)


Time: TypeAlias = Continuous | Discrete
CONTINUOUS = Continuous()


def time_of(period: float | None) -> Time:
    """The time of a plant with this period; None is continuous."""
    return CONTINUOUS if period is None else Discrete(period)
