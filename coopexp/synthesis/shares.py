"""How the estimators that a disturbance enters share its price ω² under the plain counting.

Estimator k bounds the effect of disturbance i by ω²_ik v_i², and Σ_k ω²_ik ≤ ω². A fixed share
ω²_ik = θ_ik ω² is the same as paying ω² for a copy of v_i whose column is divided by √θ_ik.
Noise that the sensors of several estimators share has the price γ², in fixed shares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, Sparse, assemble, entries

SLIGHT = 1e-4  # A smaller share stays fixed: a variable would save less than the margin costs.
MAX_SHARERS = 100  # Of one disturbance. With more, its variables tie distant patches together.


@dataclass(frozen=True, eq=False)
class Shares:
    """An entry for each estimator and each disturbance that enters it, with the share θ.

    `B` has Dv below it, and its columns divided by √θ. In the paper's counting every θ is 1.
    `noise` marks the entries that count with γ.
    """

    estimator: Array
    disturbance: Array
    theta: Array
    B: Sparse
    noise: Array

    @classmethod
    def of(cls, part: Partition, B: Sparse, effect: Array | None) -> Shares:
        """Shares in proportion to the `effect` of a unit entry of [B; Dv], by row; else all 1."""
        B = sp.vstack([B, part.plant.Dv], "csr")
        row, i, b = entries(B)
        m = B.shape[1]
        home = np.r_[part.estimator, part.reader]
        pairs, pair = np.unique(home[row] * m + i, return_inverse=True)
        (estimator, disturbance), theta = np.divmod(pairs, m or 1), np.ones(len(pairs))
        if effect is not None:
            own = np.bincount(pair, abs(b) * effect[row])
            theta = np.maximum(own / np.bincount(disturbance, own)[disturbance], 1e-300)
        B = assemble(row, i, b / theta[pair] ** 0.5, B.shape)
        return cls(estimator, disturbance, theta, B, part.plant.shared_noise[disturbance])

    @cached_property
    def payer(self) -> Array:
        """For an entry whose share an LMI may vary, the largest of its disturbance's; else −1.

        That entry keeps what the others leave.
        """
        free = np.flatnonzero((self.theta >= SLIGHT) & (self.theta < 1) & ~self.noise)
        free = free[np.argsort(-self.theta[free], kind="stable")]
        _, first, group, sharers = np.unique(
            self.disturbance[free], return_index=True, return_inverse=True, return_counts=True
        )
        payer, worthwhile = np.full(len(self.theta), -1), (sharers > 1) & (sharers <= MAX_SHARERS)
        payer[free] = np.where(worthwhile, free[first], -1)[group]
        return payer

    @cached_property
    def borrowers(self) -> Array:
        """The entries with a variable of their own."""
        return np.flatnonzero((self.payer >= 0) & (self.payer != np.arange(len(self.payer))))

    @cached_property
    def part(self) -> Array:
        """Each entry's θ over the sum of those with which it may trade."""
        pool = np.where(self.payer < 0, np.arange(len(self.payer)), self.payer)
        return self.theta / np.bincount(pool, self.theta)[pool]
