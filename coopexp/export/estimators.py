"""Each estimator as a state-space model with named signals, for use elsewhere."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.realisation import Realisation
from coopexp.analysis.sampled_stability import growth_rate
from coopexp.errors import require_positive
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Groups, alike, blocks

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Estimator:
    """x̂̇ = A x̂ + B u, or x̂⁺ = A x̂ + B u if `period` is not 0. Its outputs are x̂.

    u holds the `sensors`, then the incoming links. An input is named like the sensor or the
    output that feeds it. `label`, `inputs` and `outputs` are identifiers that MATLAB and
    python-control accept; `name`, `states` and `sensors` are the user's own words.
    """

    name: str
    label: str
    A: Array
    B: Array
    period: float
    inputs: list[str]
    outputs: list[str]
    states: list[str]
    sensors: list[str]

    def to_control(self) -> Any:
        """A python-control `StateSpace`. `control.interconnect` joins these by name."""
        import control

        # python-control cannot shape a system without inputs, so that gets one with no effect.
        B = self.B if self.inputs else np.zeros((len(self.A), 1))
        inputs = self.inputs or [f"{self.label}_unused"]
        names = {"inputs": inputs, "outputs": self.outputs, "name": self.label}
        return control.ss(self.A, B, np.eye(len(self.A)), 0 * B, self.period, **names)


def estimators(design: Design, period: float | None = None) -> list[Estimator]:
    """The estimators of a design: continuous, or with their inputs held for a `period`."""
    network, part = design.network, design.network.partition
    if period is not None:
        require_positive("period", period)
        if (rate := growth_rate(design, period)[0]) >= 0:
            log.warning(
                f"Sampled at a period of {period:g}, the network of estimators is unstable: it "
                f"grows at the rate {rate:.3g}. pipeline=deploy finds the longest stable period."
            )
    system, incoming = Realisation.of(design, period), Groups(network.links.target, part.count)
    readings, outputs = signal_names(network)
    labels, found = _identifiers(f"estimator_{name}" for name in part.names), {}
    for members in alike(part.orders, part.sensors.sizes, incoming.sizes):
        slots, sensors, links = (g.table(members) for g in (part.slots, part.sensors, incoming))
        A = blocks(system.F, slots, slots)
        B = np.dstack([blocks(system.L, slots, sensors), blocks(system.M, slots, links)])
        for i, k in enumerate(members):
            heard = [outputs[slot] for slot in network.source_slot[links[i]]]
            found[k] = Estimator(
                part.names[k],
                labels[k],
                A[i],
                B[i],
                period or 0.0,
                inputs=[*(readings[y] for y in sensors[i]), *heard],
                outputs=[outputs[slot] for slot in slots[i]],
                states=[network.plant.states[x] for x in part.state[slots[i]]],
                sensors=[network.plant.sensors[y] for y in sensors[i]],
            )
    return [found[k] for k in range(part.count)]


def signal_names(network: Network) -> tuple[list[str], list[str]]:
    """Distinct identifiers for the sensors and for the slots, such as `y1` and `x23_at_4`."""
    plant, part = network.plant, network.partition
    pairs = zip(part.state, part.estimator, strict=True)
    names = _identifiers(
        [*plant.sensors, *(f"{plant.states[x]}_at_{part.names[k]}" for x, k in pairs)]
    )
    return names[: len(plant.sensors)], names[len(plant.sensors) :]


def _identifiers(names: Iterable[str]) -> list[str]:
    taken: dict[str, int] = {}
    for name in names:
        word = re.sub(r"\W", "_", name, flags=re.ASCII)[:54]
        unique = word = word if word[:1].isalpha() else f"s{word}"
        while unique in taken:
            taken[word] += 1
            unique = f"{word}_{taken[word]}"
        taken[unique] = 1
    return list(taken)
