"""How often a disturbance counts in the bound ∫ εᵀWε ≤ ω² Σ c_i ∫ v_i² + γ² ∫ ‖η‖²."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, entries

Counting: TypeAlias = Literal["paper", "plain"]


def counts(partition: Partition, counting: Counting) -> Array:
    """The counts c: 1 if `plain`, and in the `paper` the estimators that each one enters."""
    B = partition.plant.B
    if counting == "plain":
        return np.ones(B.shape[1], dtype=int)
    return np.maximum(np.bincount(entries(partition.holds @ abs(B))[1], minlength=B.shape[1]), 1)
