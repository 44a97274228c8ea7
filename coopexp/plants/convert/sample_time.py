"""Discrete-time models: noticing one, and undoing its zero-order hold."""

from __future__ import annotations

import logging
import warnings
from typing import Any

import numpy as np

from coopexp.errors import InputError, require_positive
from coopexp.numerics.arrays import Array, Sparse, tidy

log = logging.getLogger(__name__)

MAX_CONVERTED = 1000  # States and disturbances together; the logarithm is dense.
MAX_INSPECTED = 500
ADVICE = (
    "If it is discrete, give plant.sample_time=<seconds>; if it is continuous, plant.sample_time=0."
)


def looks_discrete(A: Sparse) -> bool:
    """Whether A would be an odd continuous-time matrix, but an ordinary discrete-time one."""
    if A.shape[0] > MAX_INSPECTED:
        return bool(0.01 < A.diagonal().mean() < 1.5)  # The mean of the eigenvalues.
    poles = np.linalg.eigvals(A.toarray())
    radius = abs(poles).max()
    stable_only_if_discrete = radius < 1 + 1e-6 and poles.real.max() > 0.01
    return bool(stable_only_if_discrete or (radius < 2 and poles.real.min() > 0.01))


def warn_if_discrete(A: Sparse) -> None:
    """Give notice of a model that names no sample time but seems to have one."""
    if looks_discrete(A):
        log.warning(
            "A looks discrete: its eigenvalues lie in or near the unit circle, and in continuous "
            "time it is unstable. No sample time is given, so it is used as it stands. %s",
            ADVICE,
        )


def to_continuous(A: Sparse, B: Sparse | None, T: Any) -> tuple[Sparse, Sparse | None]:
    """The model whose samples, with v held for T, obey x⁺ = A x + B v. T = 0 changes nothing.

    [A_c  B_c]        [A  B]
    [ 0    0 ]  = log [0  I] / T
    """
    from scipy.linalg import matrix_balance

    require_positive("plant.sample_time", T, or_zero=True)
    if T == 0:
        return A, B
    n, m = A.shape[0], 0 if B is None else B.shape[1]
    if n + m > MAX_CONVERTED:
        raise InputError(
            f"It is discrete, with {n + m:,} states and disturbances. Its conversion is dense, "
            f"and limited to {MAX_CONVERTED:,}. Give the continuous-time model."
        )
    # In balanced units one threshold tells round-off from coupling, whatever the user's units.
    balanced, (d, _) = matrix_balance(A.toarray(), permute=False, separate=True)
    inputs = (np.zeros((n, 0)) if B is None else B.toarray()) / d[:, None]
    sizes = np.where(inputs.any(axis=0), abs(inputs).max(axis=0), 1.0)
    M = np.block([[balanced, inputs / sizes], [np.zeros((m, n)), np.eye(m)]])
    L = d[:, None] * _logarithm(M)[:n] / T
    continuous = tidy(L[:, :n] / d)
    log.warning(
        "The model is discrete, with sample time %g. It is converted exactly to continuous time, "
        "for disturbances held between samples and modes below the Nyquist frequency; A then has "
        "%d entries, from %d. The estimators are continuous too.",
        *(T, continuous.nnz, A.nnz),
    )
    return continuous, None if B is None else tidy(L[:, n:] * sizes)


def _logarithm(M: Array) -> Array:
    """The real principal logarithm, without the round-off that would couple every state."""
    from scipy.linalg import expm, logm

    poles = np.linalg.eigvals(M)
    negative = (poles.real < 0) & (abs(poles.imag) < 1e-8 * abs(poles))
    if (lost := poles[negative | (abs(poles) < 1e-12)]).size:
        raise InputError(
            f"It is discrete, and A has the eigenvalue {lost[0].real:.3g}. One that is negative, "
            f"or zero to working precision, has no continuous-time mode that can be recovered. "
            f"Give the continuous-time model, or remove delays and modes that die within a sample."
        )
    with warnings.catch_warnings(action="ignore"):  # Its accuracy is checked below.
        L = logm(M).real
    for candidate in (np.where(abs(L) < 1e-13 * max(1, abs(L).max()), 0, L), L):
        if abs(expm(candidate) - M).max() <= 1e-10 * abs(M).max():
            return candidate
    raise InputError(
        "It is discrete, and too ill-conditioned to convert accurately. "
        "Give the continuous-time model."
    )
