"""The error's covariance from one sample to the next, when it is known which packets came."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.random_system import RandomSystem
from coopexp.estimator.lossy import LossyLoop
from coopexp.estimator.record import Estimators
from coopexp.numerics.arrays import Array
from coopexp.numerics.moments import ROUNDS
from coopexp.plants.schedule import Schedule


class LossySpread:
    """`Spread`'s matrices, for an error that also has those of the inboxes. Leaks are left out.

    If every packet and reading comes with the probability ½, then any pattern of arrivals is the
    `RandomSystem` with δ = ±½.
    """

    def __init__(self, estimators: Estimators) -> None:
        network, (self.p, _) = estimators.network, estimators.D.shape
        even = replace(Schedule.always(self.p), dropout=np.full(self.p, 0.5))
        part = replace(network.partition, plant=replace(network.plant, schedule=even))
        network = replace(network, partition=part, channel=replace(network.channel, loss=0.5))
        estimators = replace(estimators, network=network)
        random = RandomSystem.of(estimators)
        sizes = np.ones(network.plant.B.shape[1] + self.p)
        self.system, self.R = random.dense("noise", sizes, np.ones(random.size), random.innovations)
        lossy = LossyLoop(estimators)
        inbox = lossy.kept @ lossy.loop.held[estimators.slots :]
        self.spreading = sp.vstack([sp.eye_array(lossy.loop.size), inbox]).toarray()

    def start(self, X: Array) -> Array:
        """The covariance from that of `Spread`, with inboxes that have just been filled."""
        return self.spreading @ X @ self.spreading.T  # type: ignore[no-any-return]

    def matrices(self, came: Array) -> tuple[Array, Array, Array, Array]:
        """F, G, C and D of ε⁺ = F ε + G w and e = C ε + D w. `came` has sensors, and then links."""
        s, delta = self.system, np.roll(came, -self.p)[:, None] - 0.5
        n, surprises = len(s.F[0]), (direct := delta * np.c_[s.S[0], s.D[0]])
        for _ in range(ROUNDS - 1):
            surprises = direct + delta * (s.Z[0] @ surprises)
        step, width = np.c_[s.F[0], s.B[0]] + s.N[0] @ surprises, surprises.shape[1]
        e = self.R[0, :, :width] + self.R[0, :, width:] @ surprises
        return step[:, :n], step[:, n:], e[:, :n], e[:, n:]
