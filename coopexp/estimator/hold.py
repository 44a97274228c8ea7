"""The exact step of continuous estimators that hold their readings, inputs and messages.

With F = A − L C for one estimator, and `rate` its x̂̇ without the correction L e,

    x̂⁺ = x̂ + ∫₀ᵀ e^{Ft} dt (rate + L e) + Σ_missing blind_j rate

A missing sensor j has e_j = 0, which alone would hold the estimate to its predicted reading. With
blind_j it reads, throughout the period, what the model predicts.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from coopexp.errors import InputError, require_positive
from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array, Sparse, alike, blocks, from_blocks
from coopexp.numerics.exponential import flow_and_hold
from coopexp.parameters import EXPORT, PLANT, Name
from coopexp.plants.plant import Plant


@dataclass(frozen=True, eq=False)
class Hold:
    """A and C act on the cells, and have only the columns of x̂. It computes in `real`."""

    partition: Partition
    A: Sparse
    L: Sparse
    C: Sparse
    period: float
    real: Any = float
    _blind: dict[int, Array] = field(default_factory=dict, init=False)

    def change(self, rate: Any, correction: Any, seen: Array | None) -> Any:
        """The change of the cells over a period."""
        change = self.integral @ (rate + correction)
        for sensor in [] if seen is None else np.flatnonzero(~seen).tolist():
            slots = self.partition.slots.of(self.partition.reader[sensor])
            change[slots] += self.blind(sensor) @ rate[slots]
        return change

    @cached_property
    def integral(self) -> Sparse:
        """∫₀ᵀ e^{Ft} dt, with a block for each estimator."""
        F, parts = self.A - self.L @ self.C, []
        for slots in map(self.partition.slots.table, alike(self.partition.orders)):
            held = flow_and_hold(blocks(F, slots, slots), self.period)[1]
            parts.append((slots, slots, self._finite(held)))
        return from_blocks(parts, F.shape).astype(self.real)

    def blind(self, sensor: int) -> Array:
        """∫₀ᵀ e^{F(T−t)} L_j C_j ∫₀ᵗ e^{Ar} dr dt, on the slots of this sensor's estimator."""
        if sensor not in self._blind:
            x = self.partition.slots.of(self.partition.reader[sensor])
            A, L, C, n = self.A[x][:, x].toarray(), self.L[x], self.C[:, x], len(x)
            F, own = A - (L @ C).toarray(), (L[:, [sensor]] @ C[[sensor]]).toarray()
            I, O = np.eye(n), np.zeros((n, n))
            with np.errstate(all="ignore"):
                flow = la.expm(self.period * np.block([[F, own, O], [O, A, I], [O, O, O]]))
            self._blind[sensor] = self._finite(flow[:n, -n:]).astype(self.real)
        return self._blind[sensor]

    def _finite(self, table: Array) -> Array:
        if not np.isfinite(table).all():
            raise InputError(
                f"The estimators overflow within a period of {self.period:g}. Shorten it."
            )
        return table


def running_period(plant: Plant, period: float | None, key: Name = EXPORT.period) -> float | None:
    """The period at which the estimators step: a discrete plant's own, or else the one given."""
    if period is not None:
        require_positive(key, period)
        if plant.period and not np.isclose(period, plant.period, rtol=1e-9, atol=0):
            raise InputError(
                f"{key} is {period:g}, but this design is discrete and runs at its own period of "
                f"{plant.period:g}. Leave {key} out, or design again with {PLANT.period(period)}."
            )
    return plant.period or period
