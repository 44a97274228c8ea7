"""From continuous to discrete time, exactly, for inputs that are held between samples."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import shortest_path

from coopexp.errors import InputError, require_positive
from coopexp.numerics.arrays import Array, Sparse, balancing, blocks, from_blocks
from coopexp.numerics.exponential import Filled, flow_and_hold, sparse_flow_and_hold
from coopexp.numerics.limits import MAX_DENSE
from coopexp.numerics.spectrum import components
from coopexp.parameters import PLANT

MAX_COUPLED = 2000  # States, for an exponential that is dense among them.
MAX_ROW = 500  # Entries for each state, in the mean, of one that counts as sparse.


def held(A: Sparse, period: float) -> tuple[Sparse, Sparse]:
    """e^{AT} and ∫₀ᵀ e^{At} dt. An input matrix B becomes the second times B."""
    require_positive(PLANT.period, period)
    coupled, n = components(A, "weak"), A.shape[0]
    if (largest := coupled[-1].shape[1]) <= MAX_DENSE:
        flow, hold = _by_blocks(A, coupled, period)
    else:
        # Where dense blocks are allowed, they are quicker than sparse ones that are a fifth full.
        row = MAX_ROW if largest > MAX_COUPLED else largest / 5
        try:
            flow, hold = sparse_flow_and_hold(A, period, row * n)
        except Filled:
            if largest > MAX_COUPLED:
                raise InputError(
                    f"Within {PLANT.period(period)} each state reaches over {MAX_ROW} others, so "
                    f"the sampled A is dense. That is limited to {MAX_COUPLED:,} coupled states; "
                    f"this plant has {largest:,}. Shorten the period, design in continuous time, "
                    f"or give a sparse discrete model with {PLANT.period('model')}."
                ) from None
            flow, hold = _by_blocks(A, coupled, period)
    if not (np.isfinite(flow.data).all() and np.isfinite(hold.data).all()):
        raise InputError(f"The plant overflows within {PLANT.period(period)}. Shorten it.")
    return flow, hold


def _by_blocks(A: Sparse, coupled: list[Array], period: float) -> tuple[Sparse, Sparse]:
    flows, integrals = [], []
    for table in coupled:
        both = np.array([_exponential(block, period) for block in blocks(A, table, table)])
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
