"""Continuous and discrete time, as far as they differ.

Both are written in terms of the *drift*: A for ẋ = A x, and A − I for x⁺ = A x, which keeps its
digits when sampling is fast. Rates and frequencies are always per unit of time, not per sample.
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

    def crossings(self, drift: Array, G: Array, W: Array) -> Array:
        """The points p at which W^½ (p − drift)⁻¹ G^½ times its adjoint has the eigenvalue 1."""
        return la.eigvals(np.block([[drift, G], [-W, -drift.T]]))

    def border(self, M: Sparse, PA: Sparse, PB: Sparse, minus_P: Sparse) -> Sparse:
        """The certificate's matrix, from its terms that are linear in the drift."""
        return M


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


Time: TypeAlias = Continuous | Discrete
CONTINUOUS = Continuous()
