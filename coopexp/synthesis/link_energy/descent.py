"""A barrier method that lowers one parameter of a Riccati equation by moving some gains."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from coopexp.numerics.arrays import Array
from coopexp.numerics.bisection import bisect
from coopexp.synthesis.link_energy.equation import Barrier, Equation
from coopexp.synthesis.nonsmooth.bfgs import minimise

Family: TypeAlias = Callable[[float], Equation | None]

TOLERANCE = 0.004  # Of the parameter.
NUDGE = 1e-6


class Descent:
    """The gains `L` are open where `pattern` is true, and pay a little for exceeding their `size`.

    The rows of one `owner`, each over its `limit`, have a norm below 1 together.
    """

    def __init__(self, L: Array, pattern: Array, size: Array, limit: Array, owner: Array) -> None:
        self.shape, (self.sensor, self.state) = L.shape, np.nonzero(pattern.T)
        self.owner, self.limit = owner[self.state], limit[self.state]
        self.size = size[self.state, self.sensor]
        # Large gains leave the objective flat, and descent would not come back from there.
        self.thrift = 1 / max(len(self.state), 20)
        self.gains = L[self.state, self.sensor]
        self.gains /= np.maximum(1.05 * self._load(self.gains) ** 0.5, 1)[self.owner]

    @property
    def L(self) -> Array:
        """The gains as a matrix."""
        return self._matrix(self.gains)

    def least(self, family: Family, near: float, floor: float) -> float:
        """The least parameter, down to `floor`, at which the equation is solved for these gains."""

        def holds(value: float) -> bool:
            equation = family(value) if value >= floor else None
            return equation is not None and equation.solution(self.L) is not None

        if holds(floor):
            return floor
        return (bisect(holds, max(near, floor), TOLERANCE, 1.02) or (0, np.inf))[1]

    def lower(
        self, family: Family, at: float, floor: float, weight: float, steps: int = 30
    ) -> float:
        """Some steps on log parameter + weight · barrier, from a parameter that holds."""

        def barrier(x: Array) -> Barrier | None:
            if not np.log(floor / 1.1) < x[-1] < 200:
                return None
            here, nearby = (family(float(np.exp(x[-1] + step))) for step in (0, NUDGE))
            return here.barrier(self._matrix(x[:-1]), nearby) if here and nearby else None

        def cost(x: Array) -> tuple[float, Array]:
            # The Frobenius norm is smooth, and no less than the norm that is limited.
            slack = 1 - self._load(x[:-1])
            if (slack <= 0).any() or not (b := barrier(x)):
                return np.inf, x
            spent = self.size**2 + x[:-1] ** 2
            slope = b.gradient[self.state, self.sensor] + 2 * self.thrift * x[:-1] / spent
            slope = slope + 2 * x[:-1] / self.limit**2 / slack[self.owner]
            value = x[-1] + weight * (
                b.value + self.thrift * np.log(spent).sum() - np.log(slack).sum()
            )
            return value, np.r_[weight * slope, 1 + weight * b.change / NUDGE]

        x, here = np.r_[self.gains, np.log(at)], family(at)
        if not (len(self.gains) and here and (first := barrier(x))):
            return at
        columns, own = [], self.thrift / (self.size**2 + self.gains**2) + self.limit**-2.0
        for sensor in np.unique(self.sensor):
            rows = self.state[mine := self.sensor == sensor]
            curvature = here.noise[sensor] * first.curvature[np.ix_(rows, rows)]
            columns.append(la.pinvh(curvature + np.diag(own[mine])) / (15 * weight))
        x = minimise(cost, x, la.block_diag(*columns, weight), steps, TOLERANCE / 10)
        self.gains = x[:-1]
        return float(np.exp(x[-1]))

    def _load(self, gains: Array) -> Array:
        return np.bincount(self.owner, (gains / self.limit) ** 2)

    def _matrix(self, gains: Array) -> Array:
        L = np.zeros(self.shape)
        L[self.state, self.sensor] = gains
        return L
