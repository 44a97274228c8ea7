"""The estimators as one record, from which every other form of them comes.

An estimator stores its estimates x̂ and an inbox m, with one number for each link into it. These
are its *cells*, s = (x̂, m), and all estimators' cells are stacked. At each sample:

    u = −F s                               command: for the actuators, within their limits
    e = y − C s − D u                      correct: the innovations, 0 where there is no reading
    m ← send s + feed u + read e           messages: each reaches its inbox, unless it is lost
    s ← s + A s + Bu u + L e + K N s       predict

Estimates and parts of sums travel first, commands after `command`, and innovations after `correct`.
On a channel with delay all leave after `correct`, the estimates as forecasts, and arrive at the
start of a later sample.

A is the drift, so in continuous time the last line gives ṡ. Its rows for the inbox coast. N s holds
the innovations received and the differences along fusion links. The cells stand for H x. No row of
any matrix mixes what belongs to two estimators. All values are deviations from the operating point.

The equations are linear, so they also take sparse matrices whose columns are such vectors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.estimator.assembly import Assembly
from coopexp.estimator.feedback import Feedback
from coopexp.estimator.hold import Hold
from coopexp.network.links import COMMAND, INNOVATION
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, entries, tidy

MATRICES = ("A", "Bu", "C", "D", "F", "L", "K", "N", "send", "feed", "read")


@dataclass(frozen=True, eq=False, repr=False)
class Estimators:
    """All estimators of a network. With a `hold`, continuous ones step a period at a time."""

    network: Network
    A: Sparse
    Bu: Sparse
    C: Sparse
    D: Sparse
    F: Sparse
    L: Sparse
    K: Sparse
    N: Sparse
    send: Sparse
    feed: Sparse
    read: Sparse
    H: Sparse
    feedback: Feedback | None
    hold: Hold | None

    @classmethod
    def of(cls, network: Network, feedback: Feedback | None = None) -> Estimators:
        """The estimators before they have gains. Without `feedback`, u is given from outside."""
        F = feedback.F if feedback else sp.csr_array(network.plant.Bu.shape[::-1])
        return cls(network, **Assembly(network, F).matrices(), feedback=feedback, hold=None)

    def with_gains(self, L: Sparse, K: Sparse) -> Estimators:
        """With a design's gains: L for the sensors that each one hears, and K for fusion."""
        network, part, links = self.network, self.network.partition, self.network.links
        slot, sensor, value = entries(L)
        own = part.estimator[slot] == part.reader[sensor]
        by = links.find(INNOVATION, part.estimator[slot], sensor)
        heard = assemble(slot[by >= 0], by[by >= 0], value[by >= 0], self.K.shape)
        fusion = np.flatnonzero(links.fusion)
        spread = assemble(network.target_slot[fusion], fusion, 1.0, (part.size, len(links)))
        return replace(
            self,
            L=assemble(slot[own], sensor[own], value[own], self.L.shape),
            K=heard + assemble(*entries(K @ spread), self.K.shape),
        )

    def held(self, period: float | None) -> Estimators:
        """Continuous estimators that hold y, u and m for `period`. Discrete ones stay the same."""
        if self.period or period is None:
            return self
        own = diagonal(np.arange(self.cells) < self.slots)
        A, C = (self.A + self.K @ self.N) @ own, self.C @ own
        return replace(self, hold=Hold(self.network.partition, A, self.L, C, period))

    def observe(self, s: Array, x: Array) -> None:
        """For feedback of the full state: put x into the estimates, except where it is NaN."""
        x = x[self.network.partition.state]
        np.copyto(s[: self.slots], x, where=~np.isnan(x))

    def command(self, s: Array, u: Array) -> Array:
        """u with the actuators' commands in it."""
        if self.feedback is None:
            return u
        low, high = self.feedback.limits.T - self.network.plant.offsets[1]
        return np.where(self.network.sites < 0, u, np.clip(-(self.F @ s), low, high))

    def correct(self, s: Any, u: Any, y: Any, seen: Array | None = None) -> Any:
        """The innovations. A sensor that is not `seen` has 0, and so corrects nothing."""
        e = y - self.C @ s - self.D @ u
        return e if seen is None else np.where(seen, e, 0)

    def messages(self, s: Any, u: Any, e: Any) -> Any:
        """What each link sends."""
        return self.send @ s + self.feed @ u + self.read @ e

    def change(self, s: Any, u: Any, e: Any, seen: Array | None = None) -> Any:
        """s⁺ − s, or ṡ."""
        rate, correction = self.A @ s + self.Bu @ u + self.K @ (self.N @ s), self.L @ e
        return self.hold.change(rate, correction, seen) if self.hold else rate + correction

    def predict(self, s: Array, u: Array, e: Array, seen: Array | None = None) -> Array:
        """The cells at the next sample. An innovation corrects once; other messages are kept."""
        return np.where(self.lasting, s + self.change(s, u, e, seen), 0)

    def state_space(self) -> tuple[Sparse, Sparse]:
        """The matrices that take (x̂, m, u, y) to x̂⁺ or x̂̇, and to the messages sent."""
        s, u, y = unit_blocks(*self.Bu.shape, self.C.shape[0])
        e = self.correct(s, u, y)
        after = self.change(s, u, e) + (s if self.period else 0)
        return tidy(after[: self.slots]), tidy(self.messages(s, u, e))

    def astype(self, real: Any) -> Estimators:
        """The same, computing in another floating-point type."""
        cast = {name: getattr(self, name).astype(real) for name in MATRICES}
        return replace(self, hold=self.hold and replace(self.hold, real=real), **cast)

    @property
    def slots(self) -> int:
        """The number of estimates. The inboxes come after them."""
        return self.network.partition.size

    @property
    def cells(self) -> int:
        """The number of estimates and inbox entries."""
        return int(self.A.shape[0])

    @property
    def period(self) -> float | None:
        """The time of a step; None for estimators that run continuously."""
        return self.hold.period if self.hold else self.network.plant.period

    @property
    def delay(self) -> int:
        """The number of periods that a message takes."""
        return self.network.channel.lag(self.network.plant.period)

    @cached_property
    def packet(self) -> Array:
        """For each link, a label that it shares with the links that travel in the same packet."""
        links, count = self.network.links, self.network.partition.count
        keys = (links.source * count + links.target) * 3 + self.round
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def round(self) -> Array:
        """For each link: 0 for estimates and parts, 1 for commands, 2 for innovations.

        With delay there is one round, the last.
        """
        kind = self.network.links.kind
        return np.where((kind == INNOVATION) | bool(self.delay), 2, kind == COMMAND)

    @cached_property
    def lasting(self) -> Array:
        """Whether each cell outlives the sample."""
        return np.r_[np.ones(self.slots, bool), self.network.links.kind != INNOVATION]

    @cached_property
    def signal(self) -> Array:
        """For each link, a label that it shares with the links that carry the same number."""
        links, (p, q) = self.network.links, self.D.shape
        keys = np.select(
            [links.state >= 0, links.kind == INNOVATION, links.kind == COMMAND],
            [self.network.source_slot, self.slots + links.output, self.slots + p + links.output],
            self.slots + p + q + np.arange(len(links)),
        )
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def distinct(self) -> tuple[Array, Sparse]:
        """One link for each signal, and the matrix that copies the signals to all links."""
        first, count = np.unique(self.signal, return_index=True)[1], len(self.signal)
        return first, assemble(np.arange(count), self.signal, 1.0, (count, len(first)))


def unit_blocks(*sizes: int) -> list[Sparse]:
    """The identity, cut into blocks of this many rows. A linear map of them is its own matrix."""
    starts, total = np.cumsum([0, *sizes]), sum(sizes)
    return [
        assemble(np.arange(size), start + np.arange(size), 1.0, (size, total))
        for start, size in zip(starts, sizes, strict=False)
    ]
