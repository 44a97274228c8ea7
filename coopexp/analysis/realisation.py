"""The estimators as systems of their own, which see only their sensors, inputs and messages.

    x̂̇ or x̂⁺ = F x̂ + L y + G u + M m
    m = send x̂ + read y + feed u + relay m

m has one entry for each link. No row mixes what belongs to two estimators. Only innovations use
y, u and other messages (the partial ones), so within a sample they go last. All values are
deviations from the operating point.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.analysis.error_system import Wiring
from coopexp.errors import InputError, require_positive
from coopexp.network.links import INNOVATION, PARTIAL
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import (
    Array,
    Sparse,
    alike,
    assemble,
    blocks,
    entries,
    from_blocks,
    tidy,
)
from coopexp.numerics.exponential import flow_and_hold
from coopexp.plants.plant import Plant


@dataclass(frozen=True, eq=False)
class InnovationForm:
    """All estimators, stacked, with each sensor's correction kept apart.

        e = y − C x̂ − D u − parts m
        x̂̇ or x̂⁺ = A x̂ + Bu u + M m + L e
        m = send x̂ + read e

    `A` includes the pull of fusion links. Links with the same `signal` carry the same number.
    """

    A: Sparse
    Bu: Sparse
    M: Sparse
    L: Sparse
    C: Sparse
    D: Sparse
    parts: Sparse
    send: Sparse
    read: Sparse
    signal: Array

    @classmethod
    def of(cls, design: Design) -> InnovationForm:
        """In the design's own kind of time."""
        network, plant, links = design.network, design.network.plant, design.network.links
        part, wiring, index = network.partition, Wiring.of(network), np.arange(len(links))
        at, size, p = part.estimator, part.size, len(plant.sensors)

        def link(chosen: Array, keys: Array, wanted: Array) -> Array:
            order = index[chosen][np.argsort(keys[chosen])]
            return order[np.searchsorted(keys[order], wanted)]  # type: ignore[no-any-return]

        # Each entry that crosses from one estimator to another belongs to a link.
        of_state, partial, innovation = (
            links.state >= 0,
            *(links.kind == kind for kind in (PARTIAL, INNOVATION)),
        )
        i, j, value = entries(wiring.A - design.K @ wiring.N)
        own = at[i] == at[j]
        A = assemble(i[own], j[own], value[own], (size, size))
        by = link(of_state, links.target * size + network.source_slot, (at[i] * size + j)[~own])
        M = assemble(i[~own], by, value[~own], (size, len(links)))
        send = assemble(index[of_state], network.source_slot[of_state], 1.0, M.shape[::-1])

        i, j, value = entries(wiring.C)
        own = part.reader[i] == at[j]
        C = assemble(i[own], j[own], value[own], (p, size))
        by = link(partial, links.source * p + links.output, (at[j] * p + i)[~own])
        send += assemble(by, j[~own], value[~own], send.shape)
        parts = assemble(links.output[partial], index[partial], 1.0, (p, len(links)))

        i, j, value = entries(tidy(design.L))
        own = at[i] == part.reader[j]
        L = assemble(i[own], j[own], value[own], (size, p))
        by = link(innovation, links.target * p + links.output, (at[i] * p + j)[~own])
        M += assemble(i[~own], by, value[~own], M.shape)
        read = assemble(index[innovation], links.output[innovation], 1.0, (len(links), p))

        keys = np.select(
            [of_state, innovation], [network.source_slot, size + links.output], size + p + index
        )
        matrices = (A, part.S @ plant.Bu, M, L, C, plant.D, parts, send, read)
        return cls(*map(tidy, matrices), np.unique(keys, return_inverse=True)[1])  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False)
class Realisation:
    """All estimators, stacked. Links with the same `signal` carry the same number."""

    F: Sparse
    L: Sparse
    G: Sparse
    M: Sparse
    send: Sparse
    read: Sparse
    feed: Sparse
    relay: Sparse
    signal: Array

    @classmethod
    def of(cls, design: Design, period: float | None = None) -> Realisation:
        """As designed, or for a continuous design exactly with y, u and m held for `period`."""
        e, part, plant = InnovationForm.of(design), design.network.partition, design.network.plant
        F, G, M = e.A - e.L @ e.C, e.Bu - e.L @ e.D, e.M - e.L @ e.parts
        send, feed, relay = e.send - e.read @ e.C, -e.read @ e.D, -e.read @ e.parts
        system = cls(*map(tidy, (F, e.L, G, M, send, e.read, feed, relay)), e.signal)  # type: ignore[call-arg]
        step = running_period(design, period)
        return system._held(part, step) if step and plant.period is None else system

    def _held(self, part: Partition, period: float) -> Realisation:
        flows, integrals = [], []
        for members in alike(part.orders):
            slots = part.slots.table(members)
            flow, integral = flow_and_hold(blocks(self.F, slots, slots), period)
            if not np.isfinite([flow, integral]).all():
                raise InputError(
                    f"The estimators overflow within a period of {period:g}. Shorten it."
                )
            flows.append((slots, slots, flow))
            integrals.append((slots, slots, integral))
        F, hold = (from_blocks(parts, self.F.shape) for parts in (flows, integrals))
        return replace(
            self, F=F, L=tidy(hold @ self.L), G=tidy(hold @ self.G), M=tidy(hold @ self.M)
        )

    def loop(self) -> tuple[Sparse, Sparse, Sparse]:
        """(M, send, relay) with one entry for each signal in place of each link."""
        first, links = np.unique(self.signal, return_index=True)[1], len(self.signal)
        fan = assemble(np.arange(links), self.signal, 1.0, (links, len(first)))
        return self.M @ fan, self.send[first], self.relay[first] @ fan

    def joined(self, delay: int = 0) -> Sparse:
        """The network's own dynamics, with every message `delay` periods late."""
        M, send, relay = self.loop()
        if not delay or not (m := send.shape[0]):
            return tidy(self.F + M @ (send + relay @ send))
        n, waiting = self.F.shape[0], m * (delay - 1)
        now = [sp.vstack([self.F, send]), sp.csr_array((n + m, waiting)), sp.vstack([M, relay])]
        queue = assemble(np.arange(waiting), n + np.arange(waiting), 1.0, (waiting, n + m * delay))
        return tidy(sp.vstack([sp.hstack(now), queue]))


def running_period(design: Design, period: float | None, key: str = "period") -> float | None:
    """The period at which the estimators step: a discrete design's own, or else the one given."""
    if period is not None:
        require_positive(key, period)
        require_own_period(design.network.plant, period, key)
    return design.network.plant.period or period


def require_own_period(plant: Plant, period: float, key: str) -> None:
    """Refuse to run a discrete design at any period but its own."""
    if plant.period and not np.isclose(period, plant.period, rtol=1e-9, atol=0):
        raise InputError(
            f"{key} is {period:g}, but this design is discrete and runs at its own period of "
            f"{plant.period:g}. Leave {key} out, or design again with plant.period={period:g}."
        )
