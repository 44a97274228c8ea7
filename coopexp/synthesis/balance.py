"""The sizes that a certificate is likely to have, whatever the units of the plant."""

from __future__ import annotations

import numpy as np

from coopexp.network.partition import Partition
from coopexp.numerics.arrays import Array
from coopexp.numerics.balance import balance
from coopexp.synthesis.spec import Spec


def typical(part: Partition, spec: Spec, w: Array) -> tuple[Array, Array, float]:
    """The diagonals of P and of AᵀP + PA, and t², for a weight with the diagonal `w`."""
    plant = part.plant
    b = plant.B.power(2).sum(axis=1) / spec.omega**2
    c = (spec.gamma / np.sqrt(plant.R.diagonal())) ** 2 @ plant.C.power(2)
    start = np.where(w > 0, w, w.max())[part.owner_slot]
    A, slow = plant.time.drift(plant.A), plant.time.decay(spec.alpha)
    P, rate = (x[part.state] for x in balance(A, b, c, slow, start))
    if plant.period is not None:  # Rates are by the step, and no error settles in less.
        P, rate = P / np.maximum(rate, 1), np.minimum(rate, 1)
    # The LMI is homogeneous but for W, which therefore sets the common factor.
    t2 = float(np.max(w / (P * rate)))
    return t2 * P, t2 * P * rate, t2
