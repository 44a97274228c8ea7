"""The record's matrices, from a network. What no link brings to an estimator is left out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from coopexp.network.channel import Windows
from coopexp.network.links import COMMAND, CONTROL, COUPLING, FUSION, INNOVATION, PARTIAL
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, assemble, entries


@dataclass(frozen=True, eq=False)
class Assembly:
    """`F` is the feedback, on the states."""

    network: Network
    F: Sparse

    def matrices(self) -> dict[str, Sparse]:
        """All of them, by their names in the record, with gains of 0."""
        network, plant, part = self.network, self.network.plant, self.network.partition
        links, slots, cells = network.links, part.size, self._cells
        C, partial = self._summed(plant.C, part.reader, PARTIAL)
        F, control = self._summed(self.F, network.sites, CONTROL)
        carried = self._kept(np.arange(len(links)), links.state, 1.0, (len(links), plant.n))
        carried += partial + control
        commands = self._selection(COMMAND, len(plant.inputs))
        send, feed = self._messages(carried)
        told, D = self._inputs(plant.D, part.reader)

        fusion, innovation = (np.flatnonzero(links.kind == kind) for kind in (FUSION, INNOVATION))
        both = np.r_[fusion, innovation]
        N = assemble(both, slots + both, 1.0, send.shape)
        N -= assemble(fusion, network.target_slot[fusion], 1.0, send.shape)
        A, Bu = self._model(carried)
        return {
            "A": A,
            "Bu": Bu,
            "C": C + told,
            "D": D,
            "F": F,
            "L": sp.csr_array((cells, len(plant.sensors))),
            "K": sp.csr_array((cells, len(links))),
            "N": N,
            "send": send,
            "feed": feed + commands,
            "read": self._selection(INNOVATION, len(plant.sensors)),
            "H": sp.vstack([part.S, carried - commands @ self.F], "csr"),
        }

    def _model(self, carried: Sparse) -> tuple[Sparse, Sparse]:
        """A and Bu: the estimates follow the model, and so does an inbox that coasts."""
        network, plant, part = self.network, self.network.plant, self.network.partition
        links, coast = network.links, self._windows.coast
        coupling = np.flatnonzero(links.kind == COUPLING)
        if coast is None:
            coupling, coast = coupling[:0], carried[:0]
        spread = assemble(coupling, np.arange(len(coupling)), 1.0, (len(links), len(coupling)))
        drift = [part.S @ plant.time.drift(self._windows.A), spread @ (coast - carried[coupling])]
        stepped = sp.vstack([part.S, spread @ carried[coupling]], "csr")
        user = np.r_[part.estimator, links.target]
        told, Bu = self._inputs(stepped @ plant.Bu, user)
        return self._states(sp.vstack(drift, "csr"), user) + told, Bu

    def _messages(self, carried: Sparse) -> tuple[Sparse, Sparse]:
        """`send` and `feed`, for the links that carry these rows of x. A forecast holds u."""
        plant, source = self.network.plant, self.network.links.source
        held = sp.csr_array((len(source), len(plant.inputs)))
        if (forecast := self._windows.forecast) is None:
            return self._states(carried, source), held
        send = self._states(carried @ forecast, source)
        for _ in range(self.network.channel.lag(plant.period)):
            held, carried = held + carried @ plant.Bu, carried @ plant.A
        told, feed = self._inputs(held, source)
        return send + told, feed

    def _summed(self, rows: Sparse, user: Array, kind: int) -> tuple[Sparse, Sparse]:
        """Rows whose users get the others' parts by links of this kind: on cells, and the parts."""
        part, links = self.network.partition, self.network.links
        row, state, value = entries(rows)
        by = np.where(part.slot(user[row], state) < 0, links.find(kind, part.home[state], row), -1)
        own = self._kept(row, np.where(by < 0, state, -1), value, rows.shape)
        parts = self._kept(by, np.where(by < 0, -1, state), value, (len(links), rows.shape[1]))
        sent = np.flatnonzero(links.kind == kind)
        received = assemble(links.output[sent], part.size + sent, 1.0, (len(user), self._cells))
        return self._states(own, user) + received, parts

    def _states(self, rows: Sparse, user: Array) -> Sparse:
        """Rows on the states, as rows on the cells of the estimator beside each."""
        part, (row, state, value) = self.network.partition, entries(rows)
        own = part.slot(user[row], state)
        sent = self.network.links.find(COUPLING, user[row], state)
        cell = np.where((own < 0) & (sent >= 0), part.size + sent, own)
        return self._kept(row, cell, value, (len(user), self._cells))

    def _inputs(self, rows: Sparse, user: Array) -> tuple[Sparse, Sparse]:
        """Rows on the inputs: their part on the commands that others tell, and that on u."""
        network, (row, j, value) = self.network, entries(rows)
        far = (network.sites[j] >= 0) & (network.sites[j] != user[row])
        sent = network.links.find(COMMAND, user[row], j)
        cell = np.where(far & (sent >= 0), network.partition.size + sent, -1)
        told = self._kept(row, cell, value, (len(user), self._cells))
        return told, self._kept(row, np.where(far, -1, j), value, rows.shape)

    def _selection(self, kind: int, count: int) -> Sparse:
        """For each link of this kind, a 1 at the sensor or input that it is about."""
        links = self.network.links
        subject = np.where(links.kind == kind, links.output, -1)
        return self._kept(np.arange(len(links)), subject, 1.0, (len(links), count))

    @staticmethod
    def _kept(row: Array, col: Array, value: Array | float, shape: tuple[int, int]) -> Sparse:
        """The entries whose column is not −1."""
        kept = col >= 0
        return assemble(row[kept], col[kept], np.broadcast_to(value, col.shape)[kept], shape)

    @property
    def _cells(self) -> int:
        return self.network.partition.size + len(self.network.links)

    @cached_property
    def _windows(self) -> Windows:
        return self.network.windows or Windows(self.network.plant.A)
