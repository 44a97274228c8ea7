"""The centralised H∞ filter, which sees every sensor. No design has a lower level.

The level t is attainable if and only if this Riccati equation has a stabilising solution Y ⪰ 0:

    A Y + Y Aᵀ + B Bᵀ − Y (Cᵀ C − W) Y = 0,

with B, C and W scaled by the attenuation asked for. The gain is then Y Cᵀ.
"""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from coopexp.analysis.design import Design
from coopexp.arrays import Array

log = logging.getLogger(__name__)


def central_level(design: Design, start: float = 1.0) -> float | None:
    """The best `true_level` of any filter, to 0.01% from below; None if none can be found.

    It has the design's weight and count c, and ignores α and the gain limit. `start` is a
    level near which to begin the search.
    """
    plant, S = design.network.plant, design.network.partition.S
    gamma, omega = design.reference
    A, W = plant.A.toarray(), (S.T @ design.W @ S).toarray()
    B = plant.B.toarray() / (omega * np.sqrt(design.error_system.c))
    C = plant.C.toarray() * (gamma / plant.noise[:, None])
    noise, information = B @ B.T, C.T @ C
    if riccati(A, noise, information) is None:
        # Damping every mode a little can only lower the level, so it remains a bound.
        A = A - 1e-5 * design.alpha * np.eye(plant.n)
        if riccati(A, noise, information) is None:
            return None
        log.warning(
            "A mode on the imaginary axis is reached by no disturbance, so central_level is "
            "computed with every mode damped by α/100,000."
        )
    bracket = bisect(lambda t: riccati(A, noise, information - W / t**2) is not None, start)
    return None if bracket is None else bracket[0]


def riccati(A: Array, Q: Array, R: Array) -> Array | None:
    """The stabilising solution Y ⪰ 0 of A Y + Y Aᵀ + Q − Y R Y = 0, or None. R may be indefinite.

    SciPy's solver is several times slower here, and does not tell when there is no solution.
    """
    n = len(A)
    H = np.block([[A.T, -R], [-Q, -A]])
    _, (scale, _) = la.matrix_balance(H - np.diag(np.diag(H)), permute=False, separate=True)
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


def bisect(
    attainable: Callable[[float], bool], start: float, tolerance: float = 1e-4
) -> tuple[float, float] | None:
    """Levels just below and above the least attainable one; None if none is attainable."""
    low, high, factor = (0.0, start, 1.25) if attainable(start) else (start, np.inf, 1.25)
    while high > low * (1 + tolerance):
        if low == 0 or high == np.inf:
            if factor > 1e20:
                return None if low else (0.0, high)
            middle, factor = (low * factor if low else high / factor), factor**2
        else:
            middle = float(np.sqrt(low * high))
        low, high = (low, middle) if attainable(middle) else (middle, high)
    return low, high
