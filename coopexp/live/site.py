"""One estimator's share of a design, and the topics that it listens to."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.sampled_stability import growth_rate
from coopexp.errors import InputError
from coopexp.estimator.packets import Packets, Route
from coopexp.estimator.ports import Ports
from coopexp.live.topics import Topics
from coopexp.parameters import PLANT

TIME_CONSTANTS = 3  # Of the slowest error, which by then is down to 5%.


class Signal(NamedTuple):
    """A reading or an input, by its place in the plant's."""

    kind: str
    place: int


class Site:
    """Slots, sensors, inputs and actuators are indices into those of the whole network."""

    def __init__(self, design: Design, index: int, topics: Topics) -> None:
        self.design, self.index, self.topics = design, index, topics
        self.record, self.plant = design.estimators, design.network.plant
        self.names = design.network.partition.names
        self.name, self.packets = self.names[index], Packets(self.record)
        ports = Ports.of(self.record)
        self.slots, self.sensors = ports.slots[index], ports.sensors[index]
        self.inputs = ports.inputs[index]
        self.actuators = np.flatnonzero(design.network.sites == index)
        self.cells = np.zeros(self.record.cells, bool)
        self.cells[np.r_[self.slots, self.record.slots + ports.received[index]]] = True
        self.incoming = [route for route in self.packets.routes if route.target == index]
        self.outgoing = [route for route in self.packets.routes if route.source == index]
        self.signals = {Signal("reading", j): self.plant.sensors[j] for j in self.sensors.tolist()}
        self.signals |= {Signal("input", j): self.plant.inputs[j] for j in self.inputs.tolist()}
        self.links = {route: self._link(route) for route in self.incoming + self.outgoing}
        # By topic: the signals that it carries, each with its field.
        self.carried: dict[str, list[tuple[Signal, str | None]]] = {}
        for signal, name in self.signals.items():
            topic, field = topics.foreign.get(name, (topics(signal.kind, name), None))
            self.carried.setdefault(topic, []).append((signal, field))
        links = (self.links[route] for route in self.incoming)
        self.subscriptions = list(dict.fromkeys([*self.carried, *links, topics("clock")]))

    def _link(self, route: Route) -> str:
        return self.topics("link", self.names[route.source], self.names[route.target])


def require_discrete(design: Design) -> None:
    """Refuse a design whose certificate says nothing of samples."""
    if not design.network.plant.period:
        raise InputError(
            f"A node runs a discrete design, and this one is continuous. Design again with "
            f"{PLANT.period('<interval>')}."
        )


def settling_samples(design: Design) -> int:
    """After which a node that has started from a wrong state may command."""
    record, period = design.estimators, design.network.plant.period or 1.0
    if design.feedback and design.feedback.full_state:  # Only its inbox has to fill.
        return record.delay + 1
    rate = growth_rate(design, period)
    # The certificate proves α for the error's square, where the rate itself is out of reach.
    decay = -rate.value if rate.below(0) else design.alpha / 2
    return record.delay + max(math.ceil(TIME_CONSTANTS / (decay * period)), 1)
