"""The links and the packets, as the templates see them."""

from __future__ import annotations

from dataclasses import dataclass

from coopexp.estimator.packets import Route
from coopexp.estimator.record import Estimators
from coopexp.export.c.naming import Names
from coopexp.network.links import KINDS


@dataclass(frozen=True)
class Wire:
    """A link, as the constants at its two ends. `subject` is its state, sensor or input."""

    kind: str
    subject: int
    signal: int
    source: Names
    sent: str
    target: Names
    received: str


@dataclass(frozen=True)
class Bundle:
    """The wires of a packet. `lost` is the network's constant for it."""

    route: Route
    lost: str
    wires: list[Wire]


def wires_of(record: Estimators, each: list[Names]) -> list[Wire]:
    """One for each link."""
    links, signal = record.network.links, record.signal.tolist()
    sent = {signal[link]: index.name for names in each for link, index in names.outbox.items()}
    return [
        Wire(
            KINDS[kind],
            int(max(state, output)),
            signal[link],
            each[j],
            sent[signal[link]],
            each[k],
            each[k].inbox[link].name,
        )
        for link, (j, k, state, kind, output) in enumerate(zip(*links.columns, strict=True))
    ]


def bundles_of(routes: list[Route], wires: list[Wire], whole: Names) -> list[Bundle]:
    """One for each route."""
    return [
        Bundle(route, whole.packets[i].name, [wires[link] for link in route.links])
        for i, route in enumerate(routes)
    ]
