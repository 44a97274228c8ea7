"""Where estimators start if they cannot look ahead: near an equilibrium, on the first readings.

Of the states with C x + D u = y, that is the one whose rate A x + Bu u is least, in balanced units.
What this leaves open stays at the operating point.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.errors import InputError, listing
from coopexp.numerics.arrays import Array, balancing, diagonal
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.parameters import PLANT
from coopexp.plants.plant import Plant

# The weights of the distance from the operating point, and of the rate against the readings.
NEAR, SLACK = 1e-14, 1e-9


def settled(plant: Plant, u: Array, y: Array) -> Array:
    """That state's deviation, from absolute values in which NaN marks a missing one."""
    _, u_op, y_op = plant.offsets
    seen = ~np.isnan(y)
    return settling(plant, seen)(np.nan_to_num(u - u_op), (y - y_op)[seen])


def settling(plant: Plant, seen: Array) -> Callable[[Array, Array], Array]:
    """The linear map to it, from the deviations of the inputs and of the readings `seen`."""
    n, drift, C = plant.n, plant.time.drift(plant.A), plant.C[seen]
    d = balancing(drift.toarray()) if n <= MAX_DENSE_ONCE else np.ones(n)
    units = diagonal(d)
    rates = diagonal(1 / d / (abs(diagonal(1 / d) @ drift @ units).max() or 1.0))
    sizes = np.sqrt((C @ units).power(2).sum(axis=1))
    readings = diagonal(1 / np.where(sizes > 0, sizes, 1))
    M = sp.vstack([rates @ drift, readings @ C]) @ units
    weights = diagonal(np.r_[np.ones(n), np.full(C.shape[0], SLACK)])
    solve = splu(sp.block_array([[-NEAR * sp.eye_array(n), M.T], [M, weights]], format="csc")).solve

    def state(u: Array, y: Array) -> Array:
        pushed, read = rates @ (plant.Bu @ u), readings @ (y - plant.D[seen] @ u)
        return units @ solve(np.concatenate([0 * pushed, -pushed, read]))[:n]  # type: ignore[no-any-return]

    return state


def require_equilibrium(plant: Plant) -> None:
    """Refuse an operating point at which a position moves at a speed that nothing restores.

    Other points that are no zero of the matrices may be held by forces that the model leaves out.
    """
    (x, u, _), drift = plant.offsets, plant.time.drift(plant.A)
    if not x.any():
        return
    free = drift.diagonal() == 0
    rate = drift @ (x * free) + plant.Bu @ u
    size = abs(drift) @ abs(x * free)
    moving = free & (abs(drift).sum(axis=0) == 0) & (size > 0) & (abs(rate) > 1e-6 * size)
    if moving.any():
        speeds = np.flatnonzero(abs(drift).T @ moving * x * free)
        raise InputError(
            f"{PLANT.operating_point} is no equilibrium: with "
            f"{listing(f'{plant.states[i]} at {x[i]:g}' for i in speeds)}, "
            f"{listing(plant.states[i] for i in np.flatnonzero(moving))} cannot stay where it is. "
            f"If that is the state at the start, give it as {PLANT.x0}, and design again without "
            f"{PLANT.operating_point}."
        )
