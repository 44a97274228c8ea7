"""Riccati equations whose quadratic term may be indefinite."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array, balancing


def riccati(A: Array, Q: Array, R: Array) -> Array | None:
    """The stabilising solution Y ⪰ 0 of A Y + Y Aᵀ + Q − Y R Y = 0, or None. R may be indefinite.

    SciPy's solver is several times slower here, and does not tell when there is no solution.
    """
    n = len(A)
    H = np.block([[A.T, -R], [-Q, -A]])
    scale = balancing(H - np.diag(np.diag(H)))
    d = 2.0 ** np.round(np.log2(scale[n:] / scale[:n]) / 2)  # Balance, and stay Hamiltonian.
    scale = np.r_[1 / d, d]
    H = H * scale / scale[:, None]
    try:
        T, U, stable = la.schur(H, sort="lhp")
    except (la.LinAlgError, ValueError):
        return None
    # A 2 × 2 block of the real Schur form has the real part on its diagonal too.
    if stable != n or abs(np.diag(T)).min() <= 1e-13 * la.norm(H, 1):
        return None
    # Only a Lagrangian subspace gives a symmetric Y; roots on the axis spoil that.
    form = U[:n, :n].T @ U[n:, :n]
    if abs(form - form.T).max() > 1e-6 or la.eigvalsh(form + form.T)[0] < -1e-9:
        return None
    try:
        Y = np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
    except np.linalg.LinAlgError:
        return None
    spectrum = la.eigvalsh(Y + Y.T)
    if not abs(spectrum).max() < 1e14 or spectrum[0] < -1e-6 * max(spectrum[-1], 1.0):
        return None
    return (Y + Y.T) / 2 * np.outer(d, d)
