"""What the nodes of a network say of themselves, as a table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from coopexp.analysis.design import Design
from coopexp.errors import is_number, listing
from coopexp.live.payloads import Ignored, decoded
from coopexp.live.topics import Message, Topics

COUNTS = ("due", "lost", "late")
SHOWN = 4  # States of each estimator.


class Watch:
    """The latest estimate and status of each node, by its name."""

    def __init__(self, design: Design, topics: Topics) -> None:
        self.names = design.network.partition.names
        kinds = ("estimate", "status")
        self.topics = {topics(kind, name): (kind, name) for kind in kinds for name in self.names}
        self.estimates: dict[str, dict[str, Any]] = {}
        self.statuses: dict[str, dict[str, Any]] = {}

    def read(self, messages: Iterable[Message]) -> list[tuple[str, dict[str, Any]]]:
        """Take note of them, and return the estimates with their nodes' names."""
        found = []
        for topic, payload, retained in messages:
            try:
                content, (kind, name) = decoded(payload), self.topics[topic]
            except (Ignored, KeyError):
                continue
            if retained or not isinstance(content, dict):
                continue
            if kind == "status" and isinstance(content.get("problems", []), list):
                self.statuses[name] = content
            elif kind == "estimate" and _is_estimate(content):
                self.estimates[name] = content
                found.append((name, content))
        return found

    def total(self, count: str) -> int:
        """Of the packets that were due, lost or late."""
        return sum(estimate["packets"][count] for estimate in self.estimates.values())

    def lines(self) -> list[str]:
        """A row for each node, and then their problems."""
        rows = [["estimator", "state", "sample", "packets", "lost", "late", "estimates"]]
        rows += map(self._row, self.names)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sides = "<<>>>><"
        table = ["  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in rows]
        lines = (*table, *self._problems())
        return ["".join(c if c.isprintable() else " " for c in line) for line in lines]

    def _row(self, name: str) -> list[str]:
        state = str(self.statuses.get(name, {}).get("state", "starting"))
        if not (estimate := self.estimates.get(name)):
            return [name, state, *[""] * 5]
        states = (f"{x} {value:.5g}" for x, value in estimate["states"].items())
        counts = (f"{estimate['packets'][count]:,}" for count in COUNTS)
        values = listing(states, len(estimate["states"]), SHOWN)
        return [name, state, str(estimate["sample"]), *counts, values]

    def _problems(self) -> Iterator[str]:
        for name in self.names:
            if problems := self.statuses.get(name, {}).get("problems"):
                yield f"{name} is outside the certificate: {'; '.join(map(str, problems))}"


def _is_estimate(content: dict[str, Any]) -> bool:
    try:
        counts = [content["sample"], *(content["packets"][count] for count in COUNTS)]
        numbers = [*content["states"].values(), *content["last"].get("predicted", {}).values()]
        return all(type(n) is int for n in counts) and all(map(is_number, numbers))
    except (KeyError, TypeError, AttributeError, OverflowError):
        return False
