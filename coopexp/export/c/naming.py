"""The identifiers of an export: a prefix for each estimator, and a constant for each index."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coopexp.estimator.packets import Route
from coopexp.estimator.record import Estimators
from coopexp.export.c.steps import Step
from coopexp.export.c.words import Namespace, quoted, word
from coopexp.network.links import COMMAND, CONTROL, INNOVATION, PARTIAL
from coopexp.numerics.arrays import Groups

# Each fixed suffix is one word, so that those of two estimators cannot meet.
COUNTS = ("STATES", "INPUTS", "SENSORS", "INBOX", "OUTBOX", "PACKETS", "BYTES")
FIXED = ("H", "PERIOD", "DELAY", "CYCLE", "EXPORT", "DESIGN", *COUNTS)
ROUNDS = ("estimates", "commands", "innovations")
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
    sensor, by link, and by the record's packet. An estimator has the `packets` that it sends.
    """

    stem: str
    states: Indices
    inputs: Indices
    sensors: Indices
    inbox: Indices
    outbox: Indices
    packets: Indices

    @property
    def prefix(self) -> str:
        """Of its files, types and functions."""
        return f"coop_{self.stem}"


def names_of(
    record: Estimators, steps: list[Step], routes: list[Route]
) -> tuple[Names, list[Names]]:
    """Those of the network, and those of each estimator. No two differ only in case."""
    plant, part, links = record.network.plant, record.network.partition, record.network.links
    stems = Namespace(["network"]).claim([word(name) for name in part.names])
    space = Namespace(f"coop_{stem}_{end}".upper() for stem in ["network", *stems] for end in FIXED)
    states, inputs, sensors = (
        [Index(word(name), quoted(name)) for name in names]
        for names in (plant.states, plant.inputs, plant.sensors)
    )

    def message(link: int, arriving: bool) -> Index:
        kind, source = links.kind[link], links.source[link]
        subjects = states if kind < PARTIAL else sensors if kind < CONTROL else inputs
        about = subjects[max(links.state[link], links.output[link])]
        end, what = {
            PARTIAL: ("_part", "a part of the prediction of"),
            INNOVATION: ("_innovation", "the innovation of"),
            CONTROL: ("_feedback", "a part of the feedback for"),
            COMMAND: ("_command", "the command of"),
        }.get(kind, ("", "a forecast of" if record.delay else "an estimate of"))
        name, remark = about.name + end, f"{what} {about.remark}"
        if arriving:
            return Index(f"{name}_from_{stems[source]}", remark)
        return Index(name, remark)

    def packet(route: Route, with_source: bool) -> Index:
        source, target = f"{stems[route.source]}_to_" * with_source, stems[route.target]
        ends = f"{quoted(part.names[route.source])} to {quoted(part.names[route.target])}"
        if record.delay:
            return Index(source + target, ends)
        return Index(f"{source}{target}_{ROUNDS[route.round]}", f"{ends}, in round {route.round}")

    def indices(stem: str, role: str, items: dict[int, Index]) -> Indices:
        # C99 promises that the first 63 characters of a constant count.
        wanted = [f"coop_{stem}_{role}_{i.name}".upper()[:56].rstrip("_") for i in items.values()]
        pairs = zip(items.items(), space.claim(wanted), strict=True)
        return {key: Index(name, index.remark) for (key, index), name in pairs}

    def named(stem: str, *members: Iterable[int]) -> Names:
        x, u, y, inbox, outbox, sent = (map(int, items) for items in members)
        role = "packet" if stem == "network" else "to"
        return Names(
            stem,
            indices(stem, "state", {i: states[i] for i in x}),
            indices(stem, "input", {i: inputs[i] for i in u}),
            indices(stem, "sensor", {i: sensors[i] for i in y}),
            indices(stem, "in", {i: message(i, True) for i in inbox}),
            indices(stem, "out", {i: message(i, False) for i in outbox}),
            indices(stem, role, {i: packet(routes[i], role == "packet") for i in sent}),
        )

    everything = (states, inputs, sensors, (), (), routes)
    whole = named("network", *(range(len(items)) for items in everything))
    sent = Groups(np.array([route.source for route in routes], int), part.count)
    return whole, [
        named(stem, part.state[s.slots], s.inputs, s.sensors, s.inbox, s.outbox, sent.of(k))
        for k, (stem, s) in enumerate(zip(stems, steps, strict=True))
    ]
