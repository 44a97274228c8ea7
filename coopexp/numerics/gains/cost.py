"""What the descent needs to know of a cost, and the gain limit as one more."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from coopexp.numerics.arrays import Array

ONSET = 0.99  # The share of the gain limit at which its penalty begins.

Metric: TypeAlias = list[tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Value:
    """A step V changes the `cost` by about ⟨gradient, V⟩ + Σ ⟨V, Y V R⟩, over the `metric`'s Y, R.

    The metric may be rough, but each Y and R is semidefinite, and the first R is definite. The
    gain attains the `level`, which is positive. If it would still be admissible at a lower t,
    `least` guesses how low.
    """

    cost: float
    gradient: Array
    metric: Metric
    level: float
    least: float = np.inf

    def plus(self, other: Value, weight: float) -> Value:
        """With a multiple of another cost added, at the same level."""
        metric = self.metric + [(weight * Y, R) for Y, R in other.metric]
        cost, gradient = self.cost + weight * other.cost, self.gradient + weight * other.gradient
        return Value(cost, gradient, metric, self.level, self.least)


# From a gain L and a level t; None where L is not admissible. A variance ignores t, and its level
# is its root. A barrier exists only while L attains t, which is then its level.
Cost: TypeAlias = Callable[[Array, float], Value | None]


@dataclass(frozen=True, eq=False)
class GainLimit:
    """The rows of diag(left) L diag(right) that have one `owner` may have a norm of at most 1."""

    owner: Array
    left: Array
    right: Array

    def penalty(self, L: Array) -> Value:
        """Σ (σ − ONSET)² over their larger singular values σ. Its level is the largest."""
        gain = self.left[:, None] * L * self.right
        excess, G, largest = np.zeros(L.shape), np.zeros((len(L), len(L))), 0.0
        for rows in (np.flatnonzero(self.owner == k) for k in np.unique(self.owner)):
            U, sigma, V = np.linalg.svd(gain[rows], full_matrices=False)
            excess[rows] = U * np.maximum(sigma - ONSET, 0) @ V
            active = self.left[rows, None] * U[:, sigma > ONSET**2]
            G[np.ix_(rows, rows)] = active @ active.T
            largest = max(largest, sigma.max(initial=0))
        gradient = 2 * self.left[:, None] * excess * self.right
        return Value(float(np.sum(excess**2)), gradient, [(G, np.diag(self.right**2))], largest)
