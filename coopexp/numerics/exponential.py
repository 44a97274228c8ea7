"""The exact step of ẋ = F x + w, for a w that is held."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.numerics.balance import balanced

NEGLIGIBLE = 1e-17  # Of the largest entry of a row: less than its rounding.
CHUNK = 500  # Rows of a product that are formed at once, so that a dense one is given up early.


class Filled(Exception):
    """The exponential has more entries than were allowed."""


def flow_and_hold(F: Array, period: float) -> tuple[Array, Array]:
    """e^{FT} and ∫₀ᵀ e^{Ft} dt, for one matrix or a stack. An overflow shows as inf or NaN."""
    n = F.shape[-1]
    augmented = np.zeros((*F.shape[:-2], 2 * n, 2 * n))
    augmented[..., :n, :n], augmented[..., :n, n:] = F, np.eye(n)
    # One at a time: on a stack, SciPy 1.18.0 carries one matrix's scaling over to the next.
    with np.errstate(all="ignore"):
        for k in np.ndindex(F.shape[:-2]):
            augmented[k] = la.expm(augmented[k] * period)
    return augmented[..., :n, :n], augmented[..., :n, n:]


def sparse_flow_and_hold(F: Sparse, period: float, most: float) -> tuple[Sparse, Sparse]:
    """The same, without the entries that are below rounding in balanced units.

    With X = F h for a step h that makes ‖X‖ ≤ 1, the mean flow M = Σ Xᵏ / (k + 1)! is a Taylor
    series, and D = e^X − I = X M. Twice the step has M + D M / 2 and 2 D + D². It raises `Filled`
    if a matrix gets more than `most` entries.
    """
    X, d = balanced(F * period)
    I = diagonal(np.ones(len(d)))
    doublings = int(np.ceil(np.log2(np.clip(abs(X).sum(axis=1).max(), 1, 1e300))))
    X, term, M, k = X / 2.0**doublings, I, I, 1
    while term.nnz:
        k += 1
        term = _product(X / k, term, most, floor=1.0)
        M = M + term
    D = X + _product(X, M - I, most, floor=abs(X).max(axis=1).toarray())
    with np.errstate(all="ignore"):
        for _ in range(doublings):
            if not np.isfinite(D.data).all():
                break
            M, D = _product(D / 2 + I, M, most), _product(D + 2 * I, D, most)
        flow, mean = (diagonal(d) @ Y @ diagonal(1 / d) for Y in (D, M))
    return tidy(I + flow), tidy(period * mean)


def _product(X: Sparse, Y: Sparse, most: float, floor: Array | float = 0.0) -> Sparse:
    """X Y, less what is negligible beside its row's largest entry, or beside `floor`."""
    chunks, floors = [], np.broadcast_to(floor, X.shape[:1])
    for start in range(0, X.shape[0], CHUNK):
        rows = X[start : start + CHUNK] @ Y
        size = np.maximum(abs(rows).max(axis=1).toarray(), floors[start : start + CHUNK])
        rows.data[abs(rows.data) < NEGLIGIBLE * size.repeat(np.diff(rows.indptr))] = 0
        chunks.append(tidy(rows))
        if (most := most - chunks[-1].nnz) < 0:
            raise Filled
    return sp.vstack(chunks, "csr")
