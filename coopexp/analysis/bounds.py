"""The centralised H∞ filter, which sees every sensor. No design has a lower level.

The level t is attainable if and only if this Riccati equation has a stabilising solution Y ⪰ 0:

    A Y + Y Aᵀ + B Bᵀ − Y (Cᵀ C − W) Y = 0,

with B, C and W scaled by the attenuation asked for. The gain is then Y Cᵀ.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from coopexp.analysis.design import Design
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.bisection import bisect
from coopexp.numerics.riccati import riccati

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
