"""The gain limit ‖L_k‖₂ ≤ κ, as a penalty that begins just below it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.numerics.arrays import Array

ONSET = 0.99


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ (σ/κ − ONSET)² over the larger singular values σ of each L_k, and the largest σ/κ.

    Its Hessian is near V ↦ 2 G V diag(w).
    """

    value: float
    gradient: Array
    G: Array
    w: Array
    largest: float


@dataclass(frozen=True, eq=False)
class GainLimit:
    """A scaled gain L is diag(left) L diag(right) in units of κ. `rows` has each estimator's."""

    rows: list[Array]
    left: Array
    right: Array

    def penalty(self, L: Array) -> Penalty:
        """The penalty on this gain."""
        gain = self.left[:, None] * L * self.right
        excess, G, largest = np.zeros(L.shape), np.zeros((len(L), len(L))), 0.0
        for rows in self.rows:
            U, sigma, V = np.linalg.svd(gain[rows], full_matrices=False)
            excess[rows] = U * np.maximum(sigma - ONSET, 0) @ V
            active = self.left[rows, None] * U[:, sigma > ONSET**2]
            G[np.ix_(rows, rows)] = active @ active.T
            largest = max(largest, sigma.max(initial=0))
        gradient = 2 * self.left[:, None] * excess * self.right
        return Penalty(float(np.sum(excess**2)), gradient, G, self.right**2, largest)
