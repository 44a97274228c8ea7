"""Whether a sparse symmetric matrix is definite, from the pivots of an LDLᵀ factorisation."""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse as sp

from coopexp.errors import Failed
from coopexp.numerics.arrays import Array, Sparse, diagonal, entries

ROUNDING = 8 * np.finfo(float).eps


def first_bad_pivot(M: Sparse, terms: Sparse | None = None) -> int | None:
    """None if the symmetric M is positive definite beyond rounding, or else a row that shows not.

    `terms` holds the sizes of the terms that were summed into M.
    """
    d = M.diagonal()
    if not (positive := np.isfinite(d) & (d > 0)).all():
        return int(np.argmin(positive))
    scale = 1 / np.sqrt(d)
    with np.errstate(over="ignore", invalid="ignore"):
        doubt = ROUNDING * scale * ((abs(M) if terms is None else terms) @ scale)
    if not (doubt < 1).all():
        return int(np.argmin(doubt < 1))
    return _bad_pivot(diagonal(scale) @ M @ diagonal(scale) - diagonal(doubt))


def is_semidefinite(W: Sparse) -> bool:
    """Whether the symmetric W has no eigenvalue below zero, up to rounding."""
    d = W.diagonal()
    if (d < 0).any() or (d[entries(W)[0]] == 0).any():
        return False
    scale = diagonal(1 / np.sqrt(np.where(d > 0, d, 1.0)))
    return _bad_pivot(scale @ W @ scale + diagonal(np.full(len(d), 1e-12))) is None


def _bad_pivot(M: Sparse) -> int | None:
    try:
        factor = qdldl.Solver(sp.triu(sp.csc_matrix(M), format="csc"), upper=True)
    except (RuntimeError, ValueError):  # A pivot is exactly zero.
        return M.shape[0]
    L, pivots, order = factor.factors()
    if not (good := pivots > 0).all():
        return int(order[np.argmin(good)])

    # Some builds of qdldl give positive pivots for any matrix, so the factors must reproduce it.
    def product(L: Sparse, x: Array) -> Array:
        return (y := pivots * (x + L.T @ x)) + L @ y

    x = np.random.default_rng(0).uniform(1, 2, len(order))
    if not (abs((M @ x)[order] - product(L, x[order])) <= 1e-11 * product(abs(L), x[order])).all():
        raise Failed("qdldl's factors do not reproduce their matrix. Run: pip install -U qdldl")
    return None
