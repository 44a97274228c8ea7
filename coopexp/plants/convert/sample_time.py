"""Discrete-time models: noticing one, and keeping it or undoing its zero-order hold."""

from __future__ import annotations

import logging
import math
import warnings
from typing import Any

import numpy as np

from coopexp.errors import InputError, Remedy, is_number, require_positive
from coopexp.numerics.arrays import Array, Sparse, tidy
from coopexp.parameters import PLANT

log = logging.getLogger(__name__)

MAX_CONVERTED = 1000  # States and disturbances together; the logarithm is dense.
MAX_INSPECTED = 500
UNKNOWN = -1  # As a sample time, as in MATLAB.
KEEP = Remedy(PLANT.period("model"), effect="keeps it discrete")


def looks_discrete(A: Sparse) -> bool:
    """Whether A would be an odd continuous-time matrix, but an ordinary discrete-time one."""
    if A.shape[0] > MAX_INSPECTED:
        return bool(0.01 < A.diagonal().mean() < 1.5)  # The mean of the eigenvalues.
    poles = np.linalg.eigvals(A.toarray())
    radius = abs(poles).max()
    stable_only_if_discrete = radius < 1 + 1e-6 and poles.real.max() > 0.01
    return bool(stable_only_if_discrete or (radius < 2 and poles.real.min() > 0.01))


def may_be_discrete(A: Sparse) -> bool:
    """The same for a model with another sign of being discrete, such as a stored sample time."""
    if looks_discrete(A) or A.shape[0] > MAX_INSPECTED:
        return looks_discrete(A)
    poles = np.linalg.eigvals(A.toarray())
    return bool(abs(poles).max() < 1.25 and poles.real.max() > 0.01)


def unknown(finding: str, period: Any) -> float:
    """The sample time of a model that is discrete but has none. Only its conversion needs one."""
    if period is None:
        raise InputError(
            f"{finding} no sample time. {which_time()} To design for each step: "
            f"{PLANT.period('model')}."
        )
    return UNKNOWN


def settled(
    A: Sparse, B: Sparse | None, T: Any, period: Any
) -> tuple[Sparse, Sparse | None, dict[str, Any]]:
    """The model with sample time T as `period` asks, and the fields that say if it is discrete."""
    if period not in (None, "model") and not (is_number(period) and period > 0):
        raise InputError(f"{PLANT.period} must be null, model or a positive time, not {period!r}.")
    if T is None:
        if looks_discrete(A):
            _doubt(period)
        return A, B, {}
    if T == UNKNOWN:
        unknown("The model is discrete, with", period)
        if period != "model":
            log.warning(f"The model is discrete, and {PLANT.period} is taken as its sample time.")
            return A, B, {"period": period}
        log.warning(
            "The model is discrete, with no sample time, so time is counted in steps. "
            f"To count it in seconds: {PLANT.sample_time('<seconds>')}."
        )
        return A, B, {"per_step": True}
    require_positive(PLANT.sample_time, T, or_zero=True)
    if T and (period == "model" or (period and math.isclose(period, T))):
        return A, B, {"period": T}
    fate = f"The estimators are continuous too; {PLANT.period('model')} keeps them discrete."
    fate = f"It is then sampled every {period:g}." if T and period else fate
    return *to_continuous(A, B, T, fate), {}


def which_time() -> str:
    """How to say whether a model is discrete."""
    discrete, continuous = PLANT.sample_time("<seconds>"), PLANT.sample_time(0)
    return f"If it is discrete, give {discrete}; if it is continuous, {continuous}."


def _doubt(period: Any) -> None:
    finding = (
        "A looks discrete: its eigenvalues lie in or near the unit circle, and in continuous "
        "time it is unstable."
    )
    if period is None:
        log.warning(
            "%s No sample time is given, so it is used as it stands. %s", finding, which_time()
        )
        return
    seconds = "<seconds>" if period == "model" else period
    raise InputError(
        f"{finding} If it is discrete, give its period: {PLANT.sample_time(seconds)}, or "
        f"{PLANT.sample_time(-1)} to count time in steps. If it is continuous: "
        f"{PLANT.sample_time(0)}."
    )


def to_continuous(A: Sparse, B: Sparse | None, T: float, fate: str) -> tuple[Sparse, Sparse | None]:
    """The model whose samples, with v held for T, obey x⁺ = A x + B v. T = 0 changes nothing.

    [A_c  B_c]        [A  B]
    [ 0    0 ]  = log [0  I] / T
    """
    from scipy.linalg import matrix_balance

    if T == 0:
        return A, B
    n, m = A.shape[0], 0 if B is None else B.shape[1]
    if n + m > MAX_CONVERTED:
        raise InputError(
            f"It is discrete, with {n + m:,} states and disturbances. Its conversion is dense, "
            f"and limited to {MAX_CONVERTED:,}.",
            remedies=[KEEP],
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
        "%d entries, from %d. %s",
        *(T, continuous.nnz, A.nnz, fate),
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
            f"or zero to working precision, has no continuous-time mode that can be recovered.",
            remedies=[KEEP],
        )
    with warnings.catch_warnings(action="ignore"):  # Its accuracy is checked below.
        L = logm(M).real
    for candidate in (np.where(abs(L) < 1e-13 * max(1, abs(L).max()), 0, L), L):
        if abs(expm(candidate) - M).max() <= 1e-10 * abs(M).max():
            return candidate
    raise InputError(
        "It is discrete, and too ill-conditioned to convert accurately.", remedies=[KEEP]
    )
