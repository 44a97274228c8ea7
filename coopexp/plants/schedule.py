"""When the sensors are read."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from coopexp.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """Sensor j is read at the samples k with k mod `every[j]` = `phase[j]`.

    Such a reading is missing with the probability `dropout[j]`.
    """

    every: Array
    phase: Array
    dropout: Array

    @classmethod
    def always(cls, sensors: int) -> Schedule:
        """Every sensor at every sample."""
        return cls(np.ones(sensors, int), np.zeros(sensors, int), np.zeros(sensors))

    @property
    def cycle(self) -> int:
        """The number of samples after which the pattern repeats."""
        return math.lcm(*self.every.tolist())

    def due(self, sample: int | Array) -> Array:
        """Whether each sensor is read at a sample, or at each of a column of samples."""
        return sample % self.every == self.phase  # type: ignore[no-any-return]
