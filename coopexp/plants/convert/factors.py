"""Covariances, checked and factored. A factor ties together only what its covariance does."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError
from coopexp.numerics.arrays import (
    Array,
    Sparse,
    assemble,
    blocks,
    diagonal,
    entries,
    from_blocks,
    tidy,
)
from coopexp.numerics.spectrum import components
from coopexp.parameters import PLANT
from coopexp.plants.matrices import as_matrix

MAX_CORRELATED = 2000
ROUNDING = 1e-4  # Of correlations: people type covariances with four or five digits.
EXACT = 1e-8  # A smaller share of a sensor's variance is the rounding of none.
UNTIED = 1e-9  # Likewise a smaller correlation.


def root(Q: Sparse, name: str) -> Sparse:
    """A factor S with S Sᵀ = Q. It is exact in any units.

    >>> root(diagonal([4.0, 9.0]), "Q").toarray().round(9).tolist()
    [[2.0, 0.0], [0.0, 3.0]]
    """
    (sizes, K), parts = _correlations(Q, name), []
    for table, values, V in _spectra(K, name, _no_covariance(name, "has a negative eigenvalue")):
        roots = np.sqrt(np.where(values > 1e-14 * values[:, -1:], values, 0))
        parts.append((table, table, V * roots[:, None] @ V.transpose(0, 2, 1)))
    return tidy(diagonal(sizes) @ from_blocks(parts, Q.shape))


def split(R: Any, N: Any, p: int, m: int) -> tuple[Array, Sparse]:
    """Sizes r and a matrix [Nᵀ S] with R = diag(r²) + NᵀN + S Sᵀ, for v of unit covariance.

    Among sensors that are tied together, r² is the same share of each variance: the largest.

    >>> r, S = split([[1, 0.75], [0.75, 1]], None, 2, 0)
    >>> r.round(9).tolist(), (S @ S.T).toarray().round(9).tolist()
    ([0.5, 0.5], [[0.75, 0.75], [0.75, 0.75]])
    """
    if R is None:
        raise InputError("N is a covariance with the sensors' noise, so it needs R. Give that too.")
    R = square(as_matrix(R, "R"), "R", p, "sensor", "Check the matrix.")
    tied = sp.csr_array((p, m)) if N is None else tidy(cross(N, m, p).T)
    sizes, K = _correlations(R, "R")
    scale, own, parts = diagonal(1 / sizes) @ tied, np.zeros(p), []
    fault = _too_correlated() if tied.nnz else _no_covariance("R", "has a negative eigenvalue")
    K = tidy(K - scale @ scale.T)
    for table, values, V in _spectra(tidy(K.multiply(abs(K) > UNTIED)), "R", fault):
        least = np.where(values[:, :1] > EXACT, values[:, :1], 0)
        own[table], rest = least, values - least
        parts.append((table, table, V * np.sqrt(np.where(rest > EXACT, rest, 0))[:, None]))
    S = tidy(diagonal(sizes) @ from_blocks(parts, R.shape))
    return sizes * np.sqrt(own), tidy(sp.hstack([tied, S[:, np.unique(entries(S)[1])]]))


def divided(S: Sparse, N: Sparse) -> Sparse:
    """S⁻¹ N, where S is a `root` and may be singular."""
    sizes = np.sqrt(S.power(2).sum(axis=1))
    unit = diagonal(1 / np.where(sizes > 0, sizes, 1))
    S, N = tidy(unit @ S), unit @ N
    parts = [(t, t, np.linalg.pinv(blocks(S, t, t), 1e-7)) for t in components(S, "weak")]
    X = tidy(from_blocks(parts, S.shape) @ N)
    if (abs(S @ X - N).sum(axis=0) > ROUNDING**0.5 * abs(N).sum(axis=0)).any():
        raise _too_correlated()
    return X


def square(M: Sparse, name: str, size: int, kind: str, advice: str) -> Sparse:
    """A covariance from its matrix, its diagonal or one variance."""
    if min(M.shape) == 1 and max(M.shape) in (1, size):
        return diagonal(M.toarray().ravel() * np.ones(size))
    if M.shape != (size, size):
        raise InputError(
            f"{name} is {M.shape[0]} × {M.shape[1]}, but a covariance with a row for each {kind} "
            f"is {size} × {size}. {advice}"
        )
    return M


def cross(N: Any, m: int, p: int) -> Sparse:
    N = as_matrix(N, "N", "column" if p == 1 else "row")
    if p == 1 and N.shape == (1, m):
        return tidy(N.T)
    if N.shape != (m, p):
        raise InputError(
            f"N is {N.shape[0]} × {N.shape[1]}, but as the covariance of the disturbances with the "
            f"sensors' noise it is {m} × {p}. Check the matrix."
        )
    return N


def _correlations(Q: Sparse, name: str) -> tuple[Array, Sparse]:
    """Standard deviations, and the covariance in those units."""
    sizes = np.sqrt(abs(Q.diagonal()))
    sizes[sizes == 0] = 1e-8 * sizes.max(initial=0) or 1.0
    i, j, value = entries(Q)
    K = assemble(i, j, np.where(i == j, np.sign(value), value / sizes[i] / sizes[j]), Q.shape)
    if abs(K - K.T).max() > ROUNDING:
        raise _no_covariance(name, "is not symmetric")
    return sizes, K


def _spectra(K: Sparse, name: str, negative: InputError) -> Iterator[tuple[Array, Array, Array]]:
    """The signals, eigenvalues and eigenvectors of K's blocks, in stacks of one size."""
    tied = components(K, "weak")
    if (largest := tied[-1].shape[1]) > MAX_CORRELATED:
        raise InputError(
            f"{name} correlates {largest:,} signals, and its root is dense; the limit is "
            f"{MAX_CORRELATED:,}. Give a sparse factor of it in G or Dv, without {name}."
        )
    for table in tied:
        values, V = np.linalg.eigh(blocks(K, table, table))
        if (values[:, 0] < -ROUNDING * np.maximum(values[:, -1], 1)).any():
            raise negative
        yield table, values, V


def _no_covariance(name: str, fault: str) -> InputError:
    return InputError(
        f"{name} {fault}, so it is no covariance. Correct it, or set {PLANT.covariances(False)}."
    )


def _too_correlated() -> InputError:
    return InputError(
        "N correlates the disturbances and the sensors' noise more than fully: "
        "[[Q, N], [Nᵀ, R]] has a negative eigenvalue. Correct N, or leave it out."
    )
