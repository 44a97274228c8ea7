"""A number that knows how far it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    """How a figure stands to the true value. The words are printed and stored."""

    EXACT = "exact"
    LOWER = "lower bound"
    UPPER = "upper bound"
    ESTIMATE = "estimate"


@dataclass(frozen=True)
class Figure:
    """A value with its kind. It has no order: a verdict must ask `below` or `at_least`."""

    value: float
    kind: Kind = Kind.EXACT

    def below(self, limit: float) -> bool:
        """Whether the true value is known to be below the limit."""
        return self.kind in (Kind.EXACT, Kind.UPPER) and self.value < limit

    def at_least(self, limit: float) -> bool:
        """Whether the true value is known to reach the limit."""
        return self.kind in (Kind.EXACT, Kind.LOWER) and self.value >= limit

    def __format__(self, spec: str) -> str:
        words = {Kind.LOWER: "at least ", Kind.UPPER: "at most ", Kind.ESTIMATE: "about "}
        return words.get(self.kind, "") + format(self.value, spec)


def inexact(**figures: Figure | None) -> dict[str, str]:
    """The kind of each figure that is not exact, by its name."""
    return {name: f.kind.value for name, f in figures.items() if f and f.kind != Kind.EXACT}
