"""The stacked error ε = S x − x̂ and the system that it follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.counting import Counting, counts
from coopexp.network.links import PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, entries
from coopexp.numerics.time import Time


@dataclass(frozen=True, eq=False)
class Wiring:
    """The part of the estimators that does not depend on the gains.

        x̂̇ = A x̂ + L (y − C x̂) − K N x̂

    In discrete time the same gives x̂⁺. `A` holds each A_k and the coupling links, `C` each C_k
    and the partial links, and `N` the differences along fusion links.
    `B` = S B is how the disturbances enter the error, and `c` how often each one counts.
    `unheard` and `unread` hold the entries of A and C that no link carries.
    """

    A: Sparse
    B: Sparse
    C: Sparse
    N: Sparse
    r: Array
    c: Array
    unheard: Sparse
    unread: Sparse
    time: Time

    @classmethod
    def of(cls, network: Network, counting: Counting = "paper") -> Wiring:
        """The wiring of a network."""
        plant, part = network.plant, network.partition
        square = (part.size, part.size)

        row, state, value = entries(part.S @ plant.A)
        col = part.slot(part.estimator[row], state)
        col = np.where(network.receives(part.estimator[row], state), part.owner_slot[state], col)
        known = col >= 0
        A = assemble(row[known], col[known], value[known], square)
        unheard = assemble(row[~known], state[~known], value[~known], part.S.shape)

        sensor, state, value = entries(plant.C)
        col = part.slot(part.reader[sensor], state)
        parts = network.links[network.links.kind == PARTIAL]
        sent = np.isin(
            sensor * part.count + part.home[state], parts.output * part.count + parts.source
        )
        col = np.where((col < 0) & sent, part.owner_slot[state], col)
        known = col >= 0
        C = assemble(sensor[known], col[known], value[known], (len(plant.sensors), part.size))
        unread = assemble(sensor[~known], state[~known], value[~known], plant.C.shape)

        own, other = (s[network.links.fusion] for s in (network.target_slot, network.source_slot))
        N = assemble(own, own, 1.0, square) - assemble(own, other, 1.0, square)

        c = counts(part, counting)
        return cls(A, part.S @ plant.B, C, N, plant.noise, c, unheard, unread, plant.time)

    def close(self, L: Sparse, K: Sparse) -> ErrorSystem:
        """The error system under these gains."""
        LC, KN = L @ self.C, K @ self.N
        A = sp.csr_array(self.A - LC - KN)
        drift = sp.csr_array(self.time.drift(self.A) - LC - KN) if self.time.period else A
        B_eta, B_x = (
            sp.csr_array(-L @ diagonal(self.r)),
            sp.csr_array(self.unheard - L @ self.unread),
        )
        return ErrorSystem(A, self.B, B_eta, B_x, self.c, self.time, drift)


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """ε̇ = A ε + B_v v + B_eta η + B_x x, where B_x = 0 unless a required link is missing.

    In discrete time the same gives ε⁺, and `drift` is A − I, formed without cancellation.
    """

    A: Sparse
    B_v: Sparse
    B_eta: Sparse
    B_x: Sparse
    c: Array
    time: Time
    drift: Sparse

    def inputs(self, gamma: float, omega: float) -> Sparse:
        """[B_v diag(c)^−½ / ω, B_η / γ]: the input matrix whose H∞ norm is the level."""
        weighted = self.B_v @ diagonal(1 / (omega * np.sqrt(self.c)))
        return sp.csr_array(sp.hstack([weighted, self.B_eta / gamma]))
