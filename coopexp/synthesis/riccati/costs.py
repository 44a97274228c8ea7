"""Smooth costs of a gain L, which exist only where L is admissible."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.synthesis.riccati.equation import Equation, Value
from coopexp.synthesis.riccati.limit import GainLimit
from coopexp.synthesis.riccati.model import Layout, Model


@dataclass(frozen=True, eq=False)
class Point:
    """An admissible gain, judged at the level t and with a `pressure` on the gain limit."""

    L: Array
    heard: Array
    t: float
    pressure: float
    cost: float
    model: Model
    level: float
    reach: float
    allowed: bool

    @property
    def links(self) -> int:
        """The number of innovation links."""
        return int(np.sum(self.heard & ~self.model.layout.local))


@dataclass(frozen=True, eq=False)
class Cost(ABC):
    """What the descent lowers. `size` is its value at the central gain."""

    layout: Layout
    limit: GainLimit | None
    shifted: Equation
    size: float

    @abstractmethod
    def value(self, L: Array, t: float) -> Value | None:
        """The cost without the gain limit."""

    def at(self, L: Array, heard: Array, t: float, pressure: float) -> Point | None:
        """The point, or None if the gain is not admissible."""
        try:
            found = self.value(L, t) if np.isfinite(L).all() else None
        except np.linalg.LinAlgError:
            return None
        if found is None or not np.isfinite([found.cost, found.reach, found.gradient.sum()]).all():
            return None
        cost, allowed = found.cost, True
        model = Model(self.layout, found.gradient, found.slope.Y, found.slope.R)
        if self.limit:
            penalty, weight = self.limit.penalty(L), pressure * self.size
            cost, allowed = cost + weight * penalty.value, penalty.largest <= 1
            gradient = found.gradient + weight * penalty.gradient
            model = replace(model, gradient=gradient, G=weight * penalty.G, w=penalty.w)
        return Point(L, heard, t, pressure, cost, model, found.level, found.reach, allowed)


@dataclass(frozen=True, eq=False)
class Entropy(Cost):
    """For the H∞ level. Its slope grows without bound as the level of L nears t."""

    def value(self, L: Array, t: float) -> Value | None:
        return self.shifted.value(L, t)


@dataclass(frozen=True, eq=False)
class Variance(Cost):
    """For the RMS error, whatever t. A little of the shifted variance keeps the decay above α."""

    plain: Equation
    barrier: float

    def value(self, L: Array, t: float) -> Value | None:
        if not ((edge := self.shifted.value(L, np.inf)) and (own := self.plain.value(L, np.inf))):
            return None
        rms, weight = float(np.sqrt(max(own.cost, 0))), self.barrier
        slope = replace(own.slope, Y=own.slope.Y + weight * edge.slope.Y)
        cost, gradient = own.cost + weight * edge.cost, own.gradient + weight * edge.gradient
        return Value(cost, gradient, slope, rms, rms)
