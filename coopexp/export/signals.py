"""Names for the signals of exported models, which MATLAB and python-control accept."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from coopexp.network.links import COMMAND, CONTROL, COUPLING, INNOVATION, PARTIAL
from coopexp.network.network import Network


@dataclass(frozen=True)
class Signals:
    """Distinct identifiers, such as `y1`, `x23_at_4`, `y1_part_at_2` and `y1_innovation`.

    Links that carry the same number have the same name. `constant` is empty without an
    operating point. `commands` has a name for each input, which only an actuator uses.
    """

    sensors: list[str]
    slots: list[str]
    inputs: list[str]
    constant: list[str]
    links: list[str]
    commands: list[str]

    @classmethod
    def of(cls, network: Network) -> Signals:
        """The names in a network."""
        plant, part, links = network.plant, network.partition, network.links
        held = zip(part.state, part.estimator, strict=True)
        kinds = np.where(links.state < 0, links.kind, COUPLING)  # A forecast serves both kinds.
        keys = list(zip(*(c.tolist() for c in (kinds, links.subject, links.source)), strict=True))
        own_names = (links.state < 0) | bool(network.channel.lag(plant.period))
        computed = {keys[i]: _name(network, *keys[i]) for i in np.flatnonzero(own_names)}
        groups = [
            list(plant.sensors),
            [f"{plant.states[x]}_at_{part.names[k]}" for x, k in held],
            list(plant.inputs),
            ["one"] if plant.operating_point else [],
            list(computed.values()),
            [f"{name}_command" for name in plant.inputs],
        ]
        names = iter(identifiers(name for group in groups for name in group))
        sensors, slots, inputs, one, rest, commands = (list(islice(names, len(g))) for g in groups)
        named = dict(zip(computed, rest, strict=True))
        pairs = zip(network.source_slot, keys, strict=True)
        carried = [named.get(key) or slots[slot] for slot, key in pairs]
        return cls(sensors, slots, inputs, one, carried, commands)


def _name(network: Network, kind: int, subject: int, source: int) -> str:
    plant, at = network.plant, network.partition.names[source]
    subjects, end = {
        COUPLING: (plant.states, f"forecast_at_{at}"),
        PARTIAL: (plant.sensors, f"part_at_{at}"),
        INNOVATION: (plant.sensors, "innovation"),
        CONTROL: (plant.inputs, f"feedback_at_{at}"),
        COMMAND: (plant.inputs, "applied"),
    }[kind]
    return f"{subjects[subject]}_{end}"


def identifiers(names: Iterable[str]) -> list[str]:
    """One for each name. Of two that would be equal, the later gets a number."""
    taken: dict[str, int] = {}
    for name in names:
        word = re.sub(r"\W", "_", name, flags=re.ASCII)[:54]
        unique = word = word if word[:1].isalpha() else f"s{word}"
        while unique in taken:
            taken[word] += 1
            unique = f"{word}_{taken[word]}"
        taken[unique] = 1
    return list(taken)
