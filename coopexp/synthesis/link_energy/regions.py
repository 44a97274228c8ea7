"""Unstable regions: the few estimators in which an error grows, as beside a negative spring."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from coopexp.numerics.arrays import Array, Sparse, assemble, diagonal, tidy
from coopexp.synthesis.link_energy.model import Model
from coopexp.synthesis.link_energy.start import Start

MAX_MODES = 100
MAX_WINDOW = 300  # States. A window's equations are dense.
WINDOW = 80  # States, up to which a window is filled.
STEPS = 80


def unstable_regions(model: Model, start: Start, alpha: float) -> list[Array]:
    """Masks of estimators without which no error is seen to grow under the anchor gains.

    There are none if the growth is not confined to a few small regions. Implicit Euler steps of
    length 1/σ damp every stable mode and amplify the real ones near σ, so these soon stand out.
    """
    d = start.shape**0.5
    A = diagonal(d) @ (model.A - start.anchor @ model.C) @ diagonal(1 / d)
    held, modes, sigma = np.zeros(model.count, dtype=bool), 0, abs(A).sum(axis=1).max()
    while sigma > alpha:
        kept = ~held[model.of_state]
        if (mode := _growing(A[kept][:, kept], sigma)) is None:
            sigma /= 4
            continue
        energy = np.bincount(model.of_state[kept], mode**2, minlength=model.count)
        near = model.around(energy == energy.max(), 2)
        held |= model.around(near & (energy > 0.1 * energy.max()), 1)
        if (modes := modes + 1) > MAX_MODES or held.mean() > 0.8:
            return []
    count, labels = connected_components(model.neighbours[held][:, held])
    region = np.full(model.count, -1)
    region[held] = labels
    found = [region == k for k in range(count)]
    fit = all(model.around(mask, 1)[model.of_state].sum() <= MAX_WINDOW for mask in found)
    return found if fit else []


def _growing(A: Sparse, sigma: float) -> Array | None:
    try:
        solve = splu(sp.csc_array(sp.eye_array(A.shape[0]) - A / sigma)).solve
    except RuntimeError:  # σ is an eigenvalue.
        return _growing(A, 1.1 * sigma)
    x = np.random.default_rng(0).normal(size=A.shape[0])
    for step in range(STEPS):
        x = solve(x / np.linalg.norm(x))
        # A stable oscillation grows in some steps too, but not in all.
        if step >= STEPS // 2 and np.linalg.norm(x) < 1.1:
            return None
    return x


def condensed(model: Model, kept: Array, alpha: float) -> Model:
    """The kept estimators, if the others followed them at once, as bodies without mass do.

    Unlike `cut`, this does not hold the regions still, so a P for it does not lean on them.
    """
    rest, x = model.cut(kept), kept[model.of_state]
    pull, pulled = model.A[~x][:, x], model.A[x][:, ~x]
    ring = np.unique(pull.indices)
    own = model.A[~x][:, ~x] - 1e-3 * alpha * sp.eye_array(pull.shape[0])  # Even if one is free.
    follow = splu(sp.csc_array(own)).solve(pull[:, ring].toarray())
    through = pulled @ assemble(np.arange(len(follow))[:, None], ring, follow, pull.shape)
    return replace(rest, A=tidy(rest.A - through))


def window(model: Model, region: Array, states: int = WINDOW) -> Array:
    """The region, its neighbours, and then whichever estimators are most stiffly tied to those."""
    chosen, orders = model.around(region, 1), np.bincount(model.of_state)
    while orders[chosen].sum() < states:
        ties = np.bincount(model.of_state, model.springs @ chosen[model.of_state]) * ~chosen
        if not ties.any():
            break
        chosen[ties.argmax()] = True
    return chosen
