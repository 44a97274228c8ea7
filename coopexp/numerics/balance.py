"""Units in which a sparse matrix has rows and columns of like size."""

from __future__ import annotations

import numpy as np

from coopexp.numerics.arrays import Array, Sparse, balancing, diagonal, tidy
from coopexp.numerics.limits import MAX_DENSE_ONCE


def balanced(A: Sparse) -> tuple[Sparse, Array]:
    """diag(d)⁻¹ A diag(d), and the powers of two d that balance it."""
    if A.shape[0] <= MAX_DENSE_ONCE:
        d = balancing(A.toarray())
    else:
        loops = np.sqrt(abs(A.multiply(A.T)).sum(axis=1))  # Rates that no change of units alters.
        slow = np.median(loops[loops > 0]) if loops.any() else abs(A.data).min(initial=1.0)
        none = np.zeros(A.shape[0])
        d = 2.0 ** np.round(-np.log2(balance(A, none, none, slow / 10, none + 1)[0]) / 2)
    return tidy(diagonal(1 / d) @ A @ diagonal(d)), d


def balance(A: Sparse, b: Array, c: Array, slow: float, P: Array) -> tuple[Array, Array]:
    """The diagonal P that balances [[A, diag(b)], [diag(c), −Aᵀ]], and each state's rate there.

    Osborne's iteration, from the given P: in the coordinates P^½ x, what enters each state is
    as large as what leaves it. Flows below the state's own pole plus `slow` do not count.
    """
    own = (abs(A.diagonal()) + slow) ** 2
    flows = (A - diagonal(A.diagonal())).power(2)
    for _ in range(300):
        entering = np.maximum(P * (flows @ (1 / P)) + (b * P) ** 2, own)
        leaving = np.maximum((P @ flows) / P + (c / P) ** 2, own)
        step = (leaving / entering) ** 0.25
        if np.abs(np.log(step)).max() < 0.005:
            break
        P = P * step
    return P, np.sqrt((entering + leaving) / 2)
