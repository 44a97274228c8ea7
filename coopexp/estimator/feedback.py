"""The control law that the estimators run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal
from coopexp.plants.plant import Plant


@dataclass(frozen=True, eq=False)
class Feedback:
    """u = −F x̂ about the operating point, for the cost z = (Q^½ x, R^½ u).

    F has a row for each input, and a column for each state. Q and R are the diagonals, and R is 0
    at a known input. `limits` has the lowest and highest command of each input, in absolute values.
    With `full_state`, sensor i reads state i at its owner, without noise, and x̂ is that reading.
    """

    F: Sparse
    Q: Array
    R: Array
    limits: Array
    full_state: bool = False


def cost_output(plant: Plant, law: Feedback) -> Sparse:
    """The matrix that gives z from (x, u). What an actuator costs is its command plus its bias."""
    Q, R = diagonal(law.Q**0.5), diagonal(law.R**0.5)
    return sp.block_array([[Q, None], [R @ input_biases(plant), R]], format="csr")


def biases(plant: Plant) -> Array:
    """Whether each state is a bias, which no state and no input moves."""
    moved = abs(plant.time.drift(plant.A)).sum(axis=1) + abs(plant.Bu).sum(axis=1)
    return np.array([name.startswith("bias_") for name in plant.states]) & (moved == 0)  # type: ignore[no-any-return]


def input_biases(plant: Plant) -> Sparse:
    """The matrix that gives each input's bias from the state."""
    index = {plant.states[i]: i for i in np.flatnonzero(biases(plant))}
    found = [
        (j, index[key]) for j, name in enumerate(plant.inputs) if (key := f"bias_{name}") in index
    ]
    rows, cols = np.array(found, int).reshape(-1, 2).T
    return assemble(rows, cols, 1.0, (len(plant.inputs), plant.n))
