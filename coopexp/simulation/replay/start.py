"""The state at a log's first row: given, at rest, or fitted to the first readings."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from coopexp.errors import listing
from coopexp.estimator.settling import require_equilibrium, settled
from coopexp.logs.timing import Timed
from coopexp.numerics.arrays import Array
from coopexp.numerics.limits import MAX_DENSE_ONCE
from coopexp.parameters import LOG, PLANT
from coopexp.plants.convert import initial
from coopexp.plants.plant import Plant
from coopexp.simulation.replay.filter import Filter

ROWS = 512  # That a start is fitted to. The estimators have mostly forgotten it by then.
ENTRIES = 2**23  # Of the least-squares problem, which takes fewer rows for a large plant.
FIRST, PLAINLY = 10, 5.0  # One of a sensor's first readings is this many standard deviations off.
EXPLAINED = 0.25  # The most that a fitted start may leave of the square of those misses.
PRIORS = np.logspace(-2, 12, 57)  # The prior variances tried, over that which a reading resolves.
DIFFUSE = 1e4  # The least of them that an error bar takes.


class Start(NamedTuple):
    """The deviation from the operating point, its covariance if known, and what to say of it."""

    x: Array
    P: Array | None = None
    note: str | None = None


def given_start(plant: Plant, start: Any) -> Array | None:
    """The deviation that the user or the model gives; None where the readings are to decide."""
    require_equilibrium(plant)
    rest = plant.offsets[0]
    stated = rest if plant.x0 is None else plant.x0
    if not isinstance(start, str):
        return initial.state(start, plant.states, stated, LOG.start) - rest  # type: ignore[no-any-return]
    if start == "rest":
        return np.zeros(plant.n)
    return stated - rest if start == "auto" and plant.x0 is not None else None


def start_from(filter: Filter, first: Timed, sizes: Array, always: bool) -> Start:
    """The fitted start, `always` or if the first readings contradict rest.

    `sizes` are the standard deviations of the innovations.
    """
    plant, rest = filter.plant, Start(np.zeros(filter.plant.n))
    if always:
        return _fitted(filter, first, sizes)
    early = np.cumsum(seen := ~np.isnan(first.samples.y), axis=0) <= FIRST
    misses = np.where(early, _innovations(filter, first, rest.x), 0)
    worst = abs(misses).max(axis=0)
    if not (worst > PLAINLY * sizes).any():
        return rest
    fitted = _fitted(filter, first, sizes)
    left = _innovations(filter, first, fitted.x)
    # The stated noise may be too small, or a reading false. Neither speaks against rest.
    usual = np.sqrt((left**2).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    off = worst > PLAINLY * np.maximum(sizes, usual)
    off &= ((left * early) ** 2).sum(axis=0) < EXPLAINED * (misses**2).sum(axis=0)
    if not off.any():
        return rest
    x = fitted.x + filter.x0
    values = listing((f"{name} {x[i]:.5g}" for i, name in enumerate(plant.states)), plant.n, 4)
    sensors = listing((plant.sensors[k] for k in np.flatnonzero(off)), most=4)
    return fitted._replace(
        note=f"The first readings of {sensors} are far from rest, so the start is fitted to the "
        f"first rows: {values}. {LOG.start} or {PLANT.x0} gives another."
    )


def _innovations(filter: Filter, first: Timed, x: Array) -> Array:
    """From this start, with 0 for a missing reading."""
    s, spans, gaps = first
    with np.errstate(all="ignore"):
        e = s.y - filter.fork().start(x).run(s.u, s.y, spans, gaps)[1]
    return np.where(abs(e) < 1e100, e, 0)


def _fitted(filter: Filter, first: Timed, sizes: Array) -> Start:
    """Least squares on the innovations, which are affine in the start.

    What they hardly show stays near a guess: the model's x0 if it has a P0, or else the state that
    a device would take. How near is then settled by the likelihood.
    """
    plant, (s, spans, gaps) = filter.plant, first
    seen, P0 = ~np.isnan(s.y), None if plant.x0 is None else plant.P0
    guess = settled(plant, s.u[0], s.y[seen.argmax(axis=0), np.arange(seen.shape[1])])
    if max(filter.C.shape) > MAX_DENSE_ONCE or not seen.any():
        return Start(guess)
    rows = slice(max(ENTRIES // (plant.n * max(filter.C.shape)), 2 * FIRST))
    seen, first = seen[rows], Timed(s[rows], spans[rows], gaps[rows])
    J = np.column_stack(
        [
            ((filter.C @ filter.free(x, seen, *first[1:])[0].T).T / sizes)[seen]
            for x in filter.H.T.toarray()
        ]
    )
    if not np.isfinite(J).all():
        return Start(guess)
    if P0 is not None:
        variances, axes = np.linalg.eigh(P0.toarray())
        guess, root = plant.x0 - filter.x0, axes * np.sqrt(variances.clip(0))
    else:
        reach = np.linalg.norm(J, axis=0)
        root = np.diag(np.divide(1, reach, out=np.zeros(plant.n), where=reach > 0))
    e = (_innovations(filter, first, guess) / sizes)[seen]
    U, gains, Vt = np.linalg.svd(np.pad(J @ root, ((0, plant.n), (0, 0))), full_matrices=False)
    along = e @ U[: len(e)]
    prior = _most_likely(gains, along, e) if P0 is None else 1.0
    # A guess that is made of the same readings adds no certainty to them.
    doubt, axes = max(prior, DIFFUSE) if P0 is None else prior, root @ Vt.T
    x = guess + axes @ (gains * along / (1 / prior + gains**2))
    return Start(x, axes / (1 / doubt + gains**2) @ axes.T)


def _most_likely(gains: Array, along: Array, e: Array) -> float:
    """The λ for which e is most likely, if it has the covariance σ² (I + λ U diag(gains)² Uᵀ)."""
    spread = 1 + PRIORS[:, None] * gains**2
    squares = max(e @ e - along @ along, 0) + (along**2 / spread).sum(axis=1)
    cost = len(e) * np.log(squares + 1e-300) + np.log(spread).sum(axis=1)
    return float(PRIORS[cost.argmin()])
