"""The centralised H∞ filter, which sees every sensor. No design has a lower level.

The level t is attainable if and only if this Riccati equation has a stabilising solution Y ⪰ 0:

    A Y + Y Aᵀ + B Bᵀ − Y (Cᵀ C − W) Y = 0,

with B, C and W scaled by the attenuation asked for. The gain is then Y Cᵀ.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from coopexp.analysis.design import Design
from coopexp.arrays import Array, Sparse, balancing
from coopexp.network.network import Network

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Central:
    """The dense data of one filter's problem. `r` holds the sizes of the sensors' noise."""

    A: Array
    B: Array
    C: Array
    r: Array
    W: Array

    @classmethod
    def of(cls, network: Network, W: Sparse, c: Array) -> Central:
        """The filter that is judged as this network is: with the weight SᵀWS and the counts c."""
        plant, S = network.plant, network.partition.S
        B = plant.B.toarray() / np.sqrt(c)
        return cls(plant.A.toarray(), B, plant.C.toarray(), plant.noise, (S.T @ W @ S).toarray())

    def solution(self, alpha: float, gamma: float, omega: float, weight: float = 1) -> Array | None:
        """Y, or None if no filter has this decay rate and attenuation."""
        B, C = self.B / omega, self.C * (gamma / self.r[:, None])
        return riccati(self.A + alpha / 2 * np.eye(len(self.A)), B @ B.T, C.T @ C - weight * self.W)

    def gain(self, alpha: float, gamma: float, omega: float) -> Array | None:
        """That filter's gain L."""
        Y = self.solution(alpha, gamma, omega)
        return None if Y is None else Y @ self.C.T * (gamma / self.r) ** 2


def central_level(design: Design, start: float = 1.0) -> float | None:
    """The best `true_level` of any filter, to 0.01% from below; None if none can be found.

    It has the design's weight and count c, and ignores α and the gain limit. `start` is a
    level near which to begin the search.
    """
    central, alpha = Central.of(design.network, design.W, design.error_system.c), 0.0
    if central.solution(alpha, *design.reference, weight=0) is None:
        # Damping every mode a little can only lower the level, so it remains a bound.
        alpha = -2e-5 * design.alpha
        if central.solution(alpha, *design.reference, weight=0) is None:
            return None
        log.warning(
            "A mode on the imaginary axis is reached by no disturbance, so central_level is "
            "computed with every mode damped by α/100,000."
        )
    bracket = bisect(
        lambda t: central.solution(alpha, *design.reference, weight=t**-2) is not None, start
    )
    return None if bracket is None else bracket[0]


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


def bisect(
    attainable: Callable[[float], bool], start: float, tolerance: float = 1e-4, factor: float = 1.25
) -> tuple[float, float] | None:
    """Levels just below and above the least attainable one; None if none is attainable.

    `factor` is the first step away from `start`.
    """
    low, high = (0.0, start) if attainable(start) else (start, np.inf)
    while high > low * (1 + tolerance):
        if low == 0 or high == np.inf:
            if factor > 1e20:
                return None if low else (0.0, high)
            middle, factor = (low * factor if low else high / factor), factor**2
        else:
            middle = float(np.sqrt(low * high))
        low, high = (low, middle) if attainable(middle) else (middle, high)
    return low, high
