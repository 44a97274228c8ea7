"""How often a disturbance counts in the bound ∫ εᵀWε ≤ ω² Σ c_i ∫ v_i² + γ² ∫ ‖η‖²."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, Sparse, assemble, entries

Counting: TypeAlias = Literal["paper", "plain"]


def counts(partition: Partition, counting: Counting) -> Array:
    """The counts c: 1 if `plain`, and in the `paper` the estimators that each one enters."""
    m = partition.plant.B.shape[1]
    if counting == "plain":
        return np.ones(m, dtype=int)
    return np.maximum(np.bincount(entries(entering(partition))[1], minlength=m), 1)


def attenuations(c: Array, shared_noise: Array, sensors: int, gamma: float, omega: float) -> Array:
    """The gain that the bound allows from each entry of (v, η). Shared noise counts with γ."""
    of_v = np.where(shared_noise, gamma, omega) * np.sqrt(c)
    return np.concatenate([of_v, np.full(sensors, gamma)])


def entering(partition: Partition) -> Sparse:
    """Estimators × disturbances: not zero where one reaches a held state or an own sensor."""
    plant, (sensor, i, d) = partition.plant, entries(partition.plant.Dv)
    through_states = partition.holds @ abs(plant.B)
    return through_states + assemble(partition.reader[sensor], i, abs(d), through_states.shape)
