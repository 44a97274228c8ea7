"""Packets and readings that are lost at random, and the error under one draw of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.estimator.losses import Losses
from coopexp.estimator.lossy import LossyLoop
from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.moments import ROUNDS
from coopexp.simulation.scenario import Scenario


def losses(design: Design, loss: float, scenario: Scenario) -> Iterator[Array]:
    """At each sample, whether each link's message and then each sensor's reading is lost."""
    packets = Losses(design.estimators, loss, scenario.seed % 2**64)
    rng = scenario.rng(3)
    dropout = design.network.plant.readings.dropout
    for sample in itertools.count():
        yield np.concatenate([~packets.arrives(sample), rng.random(len(dropout)) < dropout])


class ChannelStepper:
    """Steps z = (e, x), a sample at a time, with the input (v, η, u). e is `RandomSystem`'s."""

    def __init__(self, design: Design, W: Sparse, scenario: Scenario) -> None:
        self.system, self.plant, self.W = design.random_system, design.network.plant, W
        self.lost = losses(design, design.network.channel.loss, scenario)
        self.random = np.flatnonzero(LossyLoop(design.estimators).chance)
        self.drive = sp.hstack([self.plant.B, self.plant.Bu], "csr")
        self.sample, self.total = 0, np.zeros(W.shape[0])

    def advance(self, z: Array, inputs: Array, h: float) -> Array:
        """z after a time h."""
        system, plant, columns = self.system, self.plant, self.system.columns
        noise, u = np.split(inputs, [len(inputs) - len(plant.inputs)])
        push = self.drive @ np.r_[noise[: plant.B.shape[1]], u]
        for _ in range(round(h / (plant.period or 1))):
            self.total += z * (self.W @ z)
            (e, x), phase = np.split(z, [system.size]), self.sample % len(system.drift)
            delta = system.chance - next(self.lost)[self.random]
            zeta = np.concatenate([e, noise, x, u, 0 * delta])
            for _ in range(ROUNDS if delta.size else 0):  # A loss changes later rounds' messages.
                zeta[columns["surprises"]] = delta * (system.stakes[phase] @ zeta)
            z = np.concatenate([e + system.drift[phase] @ zeta, plant.A @ x + push])
            self.sample += 1
        return z

    def energy(self) -> Array:
        """Σ z_i (W z)_i over all samples so far, for each i."""
        return self.total
