"""Names for the signals of exported models, which MATLAB and python-control accept."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from coopexp.network.links import PARTIAL
from coopexp.network.network import Network


@dataclass(frozen=True)
class Signals:
    """Distinct identifiers, such as `y1`, `x23_at_4`, `y1_part_at_2` and `y1_innovation`.

    Links that carry the same number have the same name. `constant` is empty without an
    operating point.
    """

    sensors: list[str]
    slots: list[str]
    inputs: list[str]
    constant: list[str]
    links: list[str]

    @classmethod
    def of(cls, network: Network) -> Signals:
        """The names in a network."""
        plant, part, links = network.plant, network.partition, network.links
        held = zip(part.state, part.estimator, strict=True)
        keys = list(
            zip(*(c.tolist() for c in (links.kind, links.output, links.source)), strict=True)
        )
        computed = {
            (kind, y, k): plant.sensors[y]
            + (f"_part_at_{part.names[k]}" if kind == PARTIAL else "_innovation")
            for kind, y, k in (keys[i] for i in np.flatnonzero(links.state < 0))
        }
        groups = [
            list(plant.sensors),
            [f"{plant.states[x]}_at_{part.names[k]}" for x, k in held],
            list(plant.inputs),
            ["one"] if plant.operating_point else [],
            list(computed.values()),
        ]
        names = iter(identifiers(name for group in groups for name in group))
        sensors, slots, inputs, constant, rest = (list(islice(names, len(g))) for g in groups)
        named = dict(zip(computed, rest, strict=True))
        pairs = zip(network.source_slot, keys, strict=True)
        carried = [slots[slot] if slot >= 0 else named[key] for slot, key in pairs]
        return cls(sensors, slots, inputs, constant, carried)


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
