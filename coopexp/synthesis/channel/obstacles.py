"""Channels on which no design exists.

Let the plant move in one mode, x = λᵏ v, while the estimators start at 0. One that hears nothing of
that motion stays at 0, and its error grows like |λ|ᵏ. If it hears nothing with the probability q at
each step, the expected square grows like (q |λ|²)ᵏ, whatever the gains.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from coopexp.analysis.unseen import unseen_modes
from coopexp.errors import Infeasible, listing
from coopexp.estimator.record import Estimators
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, balancing, tidy
from coopexp.numerics.time import Discrete
from coopexp.parameters import CHANNEL, METHOD, PLANT
from coopexp.plants.plant import Plant
from coopexp.synthesis.spec import Spec

UNSEEN = 1e-11  # Of its terms: a reading of a mode that is smaller is taken as none.
PRESENT = 1e-6  # Of a mode's largest entry: a state with less is not taken to move in it.


def imperfect_keys(plant: Plant, spec: Spec) -> list[str]:
    """The settings that ask for more than perfect links and sensors."""
    readings = plant.readings
    given = (spec.channel.delay, spec.channel.loss, readings.cycle > 1, readings.dropout.any())
    keys = (CHANNEL.delay, CHANNEL.loss, PLANT.every, PLANT.dropout)
    return [str(key) for key, there in zip(keys, given, strict=True) if there]


def require_rates(plant: Plant, alpha: float) -> None:
    """Raise `Infeasible` if the sensors miss a slow mode only because they are read so seldom."""
    schedule, A = plant.readings, plant.A.toarray()
    if schedule.cycle == 1:
        return
    flow, rows = np.eye(plant.n), []
    with np.errstate(over="ignore", invalid="ignore"):
        for sample in range(schedule.cycle):
            rows.append(plant.C[schedule.due(sample)] @ flow)
            flow = A @ flow
    time = Discrete(schedule.cycle * (plant.period or 1))
    lifted, read = tidy(flow), tidy(np.vstack(rows))
    if np.isfinite(flow).all() and (modes := unseen_modes(lifted, read, alpha / 2, time)):
        raise Infeasible(
            f"At these rates the sensors miss a mode in "
            f"{listing(plant.states[x] for x in modes[0].states)}: it is back in the same place "
            f"whenever they are read, and it decays more slowly than α. Change {PLANT.every}."
        )


def require_bearable(network: Network, alpha: float) -> None:
    """Raise `Infeasible` if a mode outgrows the losses. `network` has every link it may use."""
    plant, part, links = network.plant, network.partition, network.links
    schedule, loss, d = plant.readings, network.channel.loss, balancing(A := plant.A.toarray())
    poles, vectors = la.eig(A * d / d[:, None])
    first = np.unique(Estimators.of(network).packet, return_index=True)[1]
    packets = np.bincount(links.target[first], minlength=part.count)
    growths = abs(poles) ** 2 * np.exp(alpha * (plant.period or 0))
    for i in np.argsort(-growths)[: np.sum(growths > 1)]:
        v = d * vectors[:, i]
        moves = abs(vectors[:, i]) > PRESENT * abs(vectors[:, i]).max()
        sees = abs(plant.C @ v) > UNSEEN * (abs(plant.C) @ abs(v))
        silent = np.where(sees, schedule.dropout ** (1 / schedule.every), 1.0)
        mode = _mode(plant, abs(poles[i]), moves)
        if growths[i] * silent.prod() >= 1:
            most = growths[i] ** (-1 / np.sum(1 / schedule.every[sees]))
            raise Infeasible(
                f"Too many readings are missing for {mode}. It is seen by "
                f"{listing(np.array(plant.sensors)[sees])}, and no estimator can follow it unless "
                f"{PLANT.dropout} is under about {most:.2g}. Lower that, or add a sensor."
            )
        for k in np.unique(part.home[moves]).tolist():
            alone = growths[i] * silent[part.reader == k].prod()
            if packets[k] and alone * loss ** packets[k] >= 1:
                raise Infeasible(
                    f"Too many packets are lost for {mode}. Estimator {part.names[k]} hears of it "
                    f"in {packets[k]} at each sample, and cannot follow it unless {CHANNEL.loss} "
                    f"is under about {alone ** (-1 / packets[k]):.2g}. Lower that, shorten "
                    f"{PLANT.period}, or give {part.names[k]} a sensor that sees the mode."
                )


def _mode(plant: Plant, modulus: float, moves: Array) -> str:
    states = listing(np.array(plant.states)[moves])
    if modulus > 1:
        return f"the mode in {states}, which grows by a factor of {modulus:.4g} at each sample"
    return f"the mode in {states}, which decays more slowly than {METHOD.alpha} asks"
