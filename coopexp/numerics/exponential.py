"""The exact step of ẋ = F x + w, for a w that is held."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array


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
