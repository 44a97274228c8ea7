"""The modes of a discrete plant that do not decay, from its drift A − I in balanced units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.numerics.limits import MAX_BOUND, MAX_DENSE
from coopexp.numerics.spectrum import rightmost
from coopexp.numerics.time import Discrete

MARGINAL = 1e-6  # Of the fastest mode's drift: rounding splits a repeated pole by about so much.
AT_REST = 1e-8  # Likewise: the drift below which a direction of a large plant stands still.
WIDTHS = (16, 128)  # Of the subspaces in which those are sought. Slow modes may fill half of one.
SWEEPS = 10


@dataclass(frozen=True, eq=False)
class Lasting:
    """An orthonormal basis of the modes, and whether one grows.

    Without a `basis`, they are too many, or of a kind that is not searched in so large a plant.
    """

    basis: Array | None
    grows: bool

    @classmethod
    def of(cls, drift: Sparse) -> Lasting:
        """All of them up to MAX_BOUND states. Above that, constants and their integrals."""
        scale = min(float(abs(drift).sum(axis=0).max()), 1) or 1.0
        slowest = MARGINAL * scale
        if drift.shape[0] <= MAX_BOUND:
            T, U, count = la.schur(
                drift.toarray(), sort=lambda re, im: 2 * re + re**2 + im**2 > -2 * slowest
            )
            radius = abs(1 + np.linalg.eigvals(T[:count, :count])).max(initial=0)
            return cls(U[:, :count], bool(radius > 1 + MARGINAL**0.5))
        A = tidy(drift + sp.eye_array(drift.shape[0]))
        pole = rightmost(A, MAX_DENSE, 100 * slowest, Discrete(1.0))[0]
        if pole.real > -slowest and abs(pole) > 100 * slowest:
            return cls(None, pole.real > MARGINAL**0.5)
        return cls(_at_rest(drift / scale), False)


def _at_rest(drift: Sparse) -> Array | None:
    """The null space of a high power of the drift, by inverse iteration on a subspace."""
    n = drift.shape[0]
    lu = splu(sp.csc_array(drift - MARGINAL * sp.eye_array(n)))
    for width in WIDTHS:
        V = np.random.default_rng(0).standard_normal((n, width))
        for _ in range(SWEEPS):
            V = la.qr(lu.solve(V), mode="economic")[0]
        if np.sum(abs(la.eigvals(V.T @ (drift @ V))) < 3 * MARGINAL) <= width // 2:
            return _null_space(drift, V)
    return None


def _null_space(drift: Sparse, V: Array) -> Array:
    """Within the span of V. Each round takes the directions that move only along those before."""
    found = V[:, :0]
    while V.size:
        moved = drift @ V
        _, speeds, directions = la.svd(moved - found @ (found.T @ moved), full_matrices=False)
        if not (still := speeds < AT_REST).any():
            break
        found, V = np.hstack([found, V @ directions[still].T]), V @ directions[~still].T
    return found
