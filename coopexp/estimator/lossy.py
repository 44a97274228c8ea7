"""The estimators' step when packets and readings are lost at random, as a linear map.

What a link delivers is fallback + θ s, where s = message − fallback, and θ is 1 if its packet
arrives. A reading likewise delivers θ s, with its innovation as s. With θ = 1 − p + δ, the step is
linear in z, u, y and the *surprises* δ ∘ s, which have an entry for each link and then each sensor.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators
from coopexp.network.links import INNOVATION
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal


class Stepped(NamedTuple):
    """z⁺ − z. Then s, and what the gains multiply, for each link and then each sensor."""

    change: Sparse
    stakes: Sparse
    residuals: Sparse


@dataclass(frozen=True, eq=False)
class LossyLoop:
    """z is that of the `Loop`, and then the inbox entries that stand in for lost messages."""

    estimators: Estimators

    @cached_property
    def loop(self) -> Loop:
        """The same estimators when nothing is lost."""
        return Loop(self.estimators, self.estimators.delay)

    @cached_property
    def kept(self) -> Sparse:
        """The matrix that picks those entries from the inbox."""
        network = self.estimators.network
        coasts = network.windows is not None and network.windows.coast is not None
        lasting = np.flatnonzero((network.links.kind != INNOVATION) & (coasts or self._loss > 0))
        return assemble(np.arange(len(lasting)), lasting, 1.0, (len(lasting), len(network.links)))

    @cached_property
    def H(self) -> Sparse:
        """What z stands for: H x."""
        inbox = self.estimators.H[self.estimators.slots :]
        return sp.vstack([self.loop.H, self.kept @ inbox], "csr")

    @cached_property
    def chance(self) -> Array:
        """The probability p of a loss, for each link and then each sensor."""
        network = self.estimators.network
        return np.r_[np.full(len(network.links), self._loss), network.plant.readings.dropout]

    @cached_property
    def event(self) -> Array:
        """For each link and then each sensor, a label that those share which are lost together."""
        packet = self.estimators.packet
        return np.r_[packet, len(packet) + np.arange(self.estimators.C.shape[0])]

    def command(self, z: Sparse, u: Sparse, surprises: Sparse) -> Sparse:
        """u with the commands in it, for each column, while no limit is reached."""
        estimators = self.estimators
        none = sp.csr_array((estimators.C.shape[0], z.shape[1]))
        s = self._delivered(z, u, none, surprises)[0]
        return diagonal(estimators.network.sites < 0) @ u - estimators.F @ s

    def step(self, z: Sparse, u: Sparse, y: Sparse, surprises: Sparse, sample: int) -> Stepped:
        """One step, for each column."""
        estimators, loop, plant = self.estimators, self.loop, self.estimators.network.plant
        n, count = estimators.slots, len(estimators.packet)
        due = diagonal(plant.readings.due(sample))
        read = due @ estimators.correct(self._delivered(z, u, 0 * y, surprises)[0], u, y)
        e = diagonal(1 - plant.readings.dropout) @ read + due @ surprises[count:]
        s, stakes = self._delivered(z, u, e, surprises)
        change = estimators.change(s, u, e)
        waiting = loop.queue_change(z[: loop.size], s, u, e)
        coasted = self.kept @ (s[n:] + change[n:]) - z[loop.size :]
        return Stepped(
            sp.vstack([change[:n], waiting, coasted], "csr"),
            sp.vstack([stakes, read], "csr"),
            sp.vstack([estimators.N @ s, e], "csr"),
        )

    def _delivered(
        self, z: Sparse, u: Sparse, e: Sparse, surprises: Sparse
    ) -> tuple[Sparse, Sparse]:
        """The cells after the messages have come or not, and the links' s."""
        n, size = self.estimators.slots, self.loop.size
        message = self.loop.cells(z[:size], u, e)[n:]
        stakes = message - self.kept.T @ z[size:]
        inbox = message - self._loss * stakes + surprises[: message.shape[0]]
        return sp.vstack([z[:n], inbox], "csr"), stakes

    @property
    def _loss(self) -> float:
        return self.estimators.network.channel.loss
