"""The estimators with every message arriving, compiled into one linear system."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import scipy.sparse as sp

from coopexp.estimator.feedback import input_biases
from coopexp.estimator.record import Estimators, unit_blocks
from coopexp.numerics.arrays import Sparse, diagonal, tidy


@dataclass(frozen=True, eq=False)
class Loop:
    """z⁺ − z or ż = drift z + Bu u + L e, with e = y − C z − D u.

    z holds the estimates, and then the signals sent at each of the last `delay` samples, the
    newest first. The inboxes are left out, as each sample overwrites them.
    """

    estimators: Estimators
    delay: int = 0

    @property
    def size(self) -> int:
        """The length of z."""
        return self.estimators.slots + self.delay * self._signals

    @property
    def C(self) -> Sparse:
        """The predicted readings' matrix on z."""
        return self._predicted[0]

    @property
    def D(self) -> Sparse:
        """Their matrix on u."""
        return self._predicted[1]

    @cached_property
    def H(self) -> Sparse:
        """What z stands for: H x. A forecast stands for the state at its arrival."""
        estimators, network = self.estimators, self.estimators.network
        if not self.delay:
            return network.partition.S
        A, queue = network.plant.A, [estimators.H[estimators.slots + estimators.distinct[0]]]
        if estimators.feedback:  # An actuator's bias is cancelled, and so moves nothing.
            A = A - network.plant.Bu @ diagonal(network.sites >= 0) @ input_biases(network.plant)
        while len(queue) < self.delay:
            queue.insert(0, queue[0] @ A)
        return sp.vstack([network.partition.S, *queue], "csr")

    @cached_property
    def matrices(self) -> tuple[Sparse, Sparse, Sparse]:
        """The drift, Bu and L."""
        p, q = self.estimators.D.shape
        blocks = unit_blocks(self.size, q, p)
        change = self.change(*blocks)
        drift, Bu, L = (tidy(change @ block.T) for block in blocks)
        return drift, Bu, L

    @cached_property
    def closed(self) -> Sparse:
        """The drift with the readings fed back: that of the network's own modes."""
        drift, _, L = self.matrices
        return tidy(drift - L @ self.C)

    def plus_identity(self, drift: Sparse) -> Sparse:
        """The matrix of z⁺ that has this drift. In continuous time it is the drift."""
        return tidy(drift + sp.eye_array(self.size)) if self.estimators.period else drift

    def change(self, z: Sparse, u: Sparse, e: Sparse) -> Sparse:
        """z⁺ − z or ż, for each column."""
        s = self.cells(z, u, e)
        change = self.estimators.change(s, u, e)[: self.estimators.slots]
        return sp.vstack([change, self.queue_change(z, s, u, e)], "csr")

    def queue_change(self, z: Sparse, s: Sparse, u: Sparse, e: Sparse) -> Sparse:
        """The rows of z⁺ − z for the signals under way, when the cells are s."""
        estimators, n = self.estimators, self.estimators.slots
        if not self.delay:
            return z[n:]
        sent = estimators.messages(s, u, e)[estimators.distinct[0]]
        return sp.vstack([sent, z[n : self.size - self._signals]], "csr") - z[n:]

    def cells(self, z: Sparse, u: Sparse, e: Sparse) -> Sparse:
        """The cells, once this sample's messages have arrived."""
        estimators, x = self.estimators, z[: self.estimators.slots]
        if self.delay:
            inbox = estimators.distinct[1] @ z[self.size - self._signals :]
        else:
            empty = sp.csr_array((estimators.cells - estimators.slots, z.shape[1]))
            inbox = estimators.messages(sp.vstack([x, empty], "csr"), u, e)
        return sp.vstack([x, inbox], "csr")

    @cached_property
    def held(self) -> Sparse:
        """The matrix from z to the cells, before this sample's inputs and innovations are known."""
        z, e, u = unit_blocks(self.size, *self.estimators.D.shape)
        return tidy(self.cells(z, u, e) @ z.T)

    @cached_property
    def _predicted(self) -> tuple[Sparse, Sparse]:
        z, e, u = unit_blocks(self.size, *self.estimators.D.shape)
        predicted = -self.estimators.correct(self.cells(z, u, e), u, 0 * e)
        return tidy(predicted @ z.T), tidy(predicted @ u.T)

    @property
    def _signals(self) -> int:
        return len(self.estimators.distinct[0]) if self.delay else 0
