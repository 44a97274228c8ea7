"""A pattern of lost packets that depends on a seed alone, so that any program can repeat it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopexp.estimator.record import Estimators
from coopexp.numerics.arrays import Array

# SplitMix64: its increment, and the shift and the factor of each of its steps.
INCREMENT = 0x9E3779B97F4A7C15
STEPS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


@dataclass(frozen=True, eq=False)
class Losses:
    """Each packet is lost with the probability `loss`, independently."""

    estimators: Estimators
    loss: float
    seed: int = 0

    def arrives(self, samples: int | Array) -> Array:
        """For each link, whether the message that is due at a sample comes; or a row for each."""
        at = np.asarray(samples, np.uint64)[..., None]
        drawn = _mixed(_mixed(np.array([self.seed], np.uint64)) + at)
        drawn = _mixed(drawn + self.estimators.packet.astype(np.uint64))
        return (drawn >> np.uint64(11)) / 2**53 >= self.loss  # type: ignore[no-any-return]


def _mixed(z: Array) -> Array:
    z = z + np.uint64(INCREMENT)
    for shift, factor in STEPS:
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z
