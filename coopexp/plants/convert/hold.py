"""From continuous to discrete time, exactly, for inputs that are held between samples."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import shortest_path

from coopexp.errors import InputError, require_positive
from coopexp.numerics.arrays import Array, Sparse, balancing, blocks, from_blocks
from coopexp.numerics.exponential import flow_and_hold
from coopexp.numerics.spectrum import components
from coopexp.parameters import PLANT

MAX_COUPLED = 2000  # The exponential is dense among states that are coupled at all.


def held(A: Sparse, period: float) -> tuple[Sparse, Sparse]:
    """e^{AT} and ∫₀ᵀ e^{At} dt. An input matrix B becomes the second times B."""
    require_positive(PLANT.period, period)
    coupled = components(A, "weak")
    if (largest := coupled[-1].shape[1]) > MAX_COUPLED:
        raise InputError(
            f"{PLANT.period}: exact sampling makes A dense among coupled states, and is limited to "
            f"{MAX_COUPLED:,} of them; this plant has {largest:,}. Design in continuous time, or "
            f"give a sparse discrete model with {PLANT.period('model')}."
        )
    flows, integrals = [], []
    for table in coupled:
        both = np.array([_exponential(block, period) for block in blocks(A, table, table)])
        if not np.isfinite(both).all():
            raise InputError(f"The plant overflows within {PLANT.period(period)}. Shorten it.")
        flows.append((table, table, both[:, 0]))
        integrals.append((table, table, both[:, 1]))
    return from_blocks(flows, A.shape), from_blocks(integrals, A.shape)


def _exponential(A: Array, T: float) -> Array:
    d = balancing(A)
    with np.errstate(all="ignore"):
        flow, hold = flow_and_hold(A * T * d / d[:, None], 1.0)
        both = np.array([flow, hold * T]) * d[:, None] / d
    # Where no path leads from one state to another, rounding must not invent a coupling.
    return np.where(np.isfinite(shortest_path(A != 0, "D", unweighted=True)), both, 0.0)
