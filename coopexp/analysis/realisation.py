"""The estimators as systems of their own, which see only their sensors and their messages.

    x̂̇ = F x̂ + L y + M m        or, with y and m held for a period,        x̂⁺ = F x̂ + L y + M m

F is block diagonal, and m has one entry for each link.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.errors import InputError
from coopexp.numerics.arrays import Sparse, alike, assemble, blocks, entries, from_blocks, tidy


@dataclass(frozen=True, eq=False)
class Realisation:
    """All estimators, stacked. Perfect links carry m = `send` x̂."""

    F: Sparse
    L: Sparse
    M: Sparse
    send: Sparse

    @classmethod
    def of(cls, design: Design, period: float | None = None) -> Realisation:
        """In continuous time, or exactly for a zero-order hold of this period."""
        network, part, links = design.network, design.network.partition, design.network.links
        square = (part.size, part.size)
        i, j, value = entries(design.error_system.A)
        own = part.estimator[i] == part.estimator[j]
        F = assemble(i[own], j[own], value[own], square)
        # Each entry outside the blocks belongs to the link that carries its column's slot.
        keys = links.target * part.size + network.source_slot
        order = np.argsort(keys)
        link = order[np.searchsorted(keys[order], (part.estimator[i] * part.size + j)[~own])]
        M = assemble(i[~own], link, value[~own], (part.size, len(links)))
        send = assemble(np.arange(len(links)), network.source_slot, 1.0, M.shape[::-1])
        if period is None:
            return cls(F, design.L, M, send)

        flows, integrals = [], []
        for members in alike(part.orders):
            slots, n = part.slots.table(members), part.orders[members[0]]
            augmented = np.zeros((len(slots), 2 * n, 2 * n))
            augmented[:, :n, :n], augmented[:, :n, n:] = blocks(F, slots, slots), np.eye(n)
            with np.errstate(all="ignore"):
                E = la.expm(augmented * period)
            if not np.isfinite(E).all():
                raise InputError(
                    f"The estimators overflow within a period of {period:g}. Shorten it."
                )
            flows.append((slots, slots, E[:, :n, :n]))
            integrals.append((slots, slots, E[:, :n, n:]))
        hold = from_blocks(integrals, square)
        return cls(from_blocks(flows, square), tidy(hold @ design.L), tidy(hold @ M), send)

    def joined(self, delay: int = 0) -> Sparse:
        """The sampled network's own dynamics, with every message `delay` periods late."""
        sent = np.unique(self.send.indices)
        if not delay or not sent.size:
            return tidy(self.F + self.M @ self.send)
        n, m = self.F.shape[0], len(sent)
        queue = np.arange(m * delay)
        shift = assemble(queue, np.r_[sent, n + queue[:-m]], 1.0, (m * delay, n + m * delay))
        top = [self.F, sp.csr_array((n, m * (delay - 1))), self.M @ self.send[:, sent]]
        return tidy(sp.vstack([sp.hstack(top), shift]))
