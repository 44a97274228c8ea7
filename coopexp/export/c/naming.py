"""The identifiers of an export: a prefix for each estimator, and a constant for each index."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from coopexp.export.c.steps import Step
from coopexp.export.c.words import Namespace, quoted, word
from coopexp.network.links import INNOVATION, PARTIAL
from coopexp.network.network import Network

# Each fixed suffix is one word, so that those of two estimators cannot meet.
FIXED = ("H", "PERIOD", "EXPORT", "STATES", "INPUTS", "SENSORS", "INBOX", "OUTBOX")
Indices = dict[int, "Index"]


@dataclass(frozen=True)
class Index:
    """The constant for a place in an array, and a remark on it that is safe in a comment."""

    name: str
    remark: str


@dataclass(frozen=True)
class Names:
    """The names of an estimator, or of the whole network.

    The indices are in the order of their arrays. They are found by the plant's state, input or
    sensor, and by link.
    """

    stem: str
    states: Indices
    inputs: Indices
    sensors: Indices
    inbox: Indices
    outbox: Indices

    @property
    def prefix(self) -> str:
        """Of its files, types and functions."""
        return f"coop_{self.stem}"


def names_of(network: Network, steps: list[Step]) -> tuple[Names, list[Names]]:
    """Those of the network, and those of each estimator. No two differ only in case."""
    plant, part, links = network.plant, network.partition, network.links
    stems = Namespace(["network"]).claim([word(name) for name in part.names])
    space = Namespace(f"coop_{stem}_{end}".upper() for stem in ["network", *stems] for end in FIXED)
    states, inputs, sensors = (
        [Index(word(name), quoted(name)) for name in names]
        for names in (plant.states, plant.inputs, plant.sensors)
    )

    def message(link: int, arriving: bool) -> Index:
        kind, source = links.kind[link], links.source[link]
        about = states[links.state[link]] if kind < PARTIAL else sensors[links.output[link]]
        end, what = {
            PARTIAL: ("_part", "a part of the prediction of"),
            INNOVATION: ("_innovation", "the innovation of"),
        }.get(kind, ("", "an estimate of"))
        name, remark = about.name + end, f"{what} {about.remark}"
        if arriving:
            return Index(f"{name}_from_{stems[source]}", remark)
        return Index(name, remark)

    def indices(stem: str, role: str, items: dict[int, Index]) -> Indices:
        # C99 promises that the first 63 characters of a constant count.
        wanted = [f"coop_{stem}_{role}_{i.name}".upper()[:56].rstrip("_") for i in items.values()]
        pairs = zip(items.items(), space.claim(wanted), strict=True)
        return {key: Index(name, index.remark) for (key, index), name in pairs}

    def named(stem: str, *members: Iterable[int]) -> Names:
        x, u, y, inbox, outbox = (map(int, items) for items in members)
        return Names(
            stem,
            indices(stem, "state", {i: states[i] for i in x}),
            indices(stem, "input", {i: inputs[i] for i in u}),
            indices(stem, "sensor", {i: sensors[i] for i in y}),
            indices(stem, "in", {i: message(i, True) for i in inbox}),
            indices(stem, "out", {i: message(i, False) for i in outbox}),
        )

    whole = named("network", *(range(len(items)) for items in (states, inputs, sensors)), (), ())
    return whole, [
        named(stem, part.state[s.slots], s.inputs, s.sensors, s.inbox, s.outbox)
        for stem, s in zip(stems, steps, strict=True)
    ]
