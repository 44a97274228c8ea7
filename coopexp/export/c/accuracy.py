"""What single precision costs, from a trial of the same arithmetic in both precisions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.analysis.unseen import unseen_modes
from coopexp.errors import InputError
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators
from coopexp.export.c.steps import Step
from coopexp.numerics.arrays import Array, diagonal, entries
from coopexp.parameters import EXPORT
from coopexp.plants.plant import Plant

SAMPLES = 500
HARMLESS = 1e-3  # Of a state's size in the trial.
MARGINAL = 1e-12  # A mode that loses less than this share in a step does not decay.
# An innovation holds two roundings, of y and of x̂, each uniform over the spacing of floats.
ROUNDING = float(np.finfo(np.float32).eps) / np.sqrt(6)


@dataclass(frozen=True)
class Loss:
    """The `state` that float harms most: its RMS `error`, and that as a `share` of its RMS."""

    state: str
    error: float
    share: float


def require_float_range(steps: list[Step], names: tuple[str, ...]) -> None:
    """Refuse numbers that a float cannot hold."""
    for name, step in zip(names, steps, strict=True):
        largest = max(abs(table).max() for table in step.tables.values())
        if largest > float(np.finfo(np.float32).max):
            raise InputError(
                f"Estimator {name} needs the number {largest:.3g}, which is too large for a "
                f"float. Leave {EXPORT.real('float')} out, or choose other units."
            )


def unbounded_states(plant: Plant, period: float) -> dict[str, float]:
    """The measured states that move in a mode which does not decay, so that no trial covers them.

    With each comes the size at which float's rounding of it equals the noise of a sensor.
    """
    free = np.zeros(plant.n, dtype=bool)
    for mode in unseen_modes(plant.A, plant.C[:0], MARGINAL / period, plant.time):
        free[mode.states] = True
    sensor, state, weight = entries(plant.C)
    sizes = np.full(plant.n, np.inf)
    np.minimum.at(sizes, state, plant.R.diagonal()[sensor] ** 0.5 / (ROUNDING * abs(weight)))
    found = np.flatnonzero(free & np.isfinite(sizes))
    return {plant.states[i]: float(sizes[i]) for i in sorted(found, key=sizes.__getitem__)}


def float_loss(record: Estimators) -> Loss:
    """Compare float with double on a stable network.

    Readings vary by their noise size and inputs by 1, about the operating point and about a
    level of that size. The trial starts settled at that level. An error that rounding would take
    longer than the trial to build up is found by a solve, and added.
    """
    plant, part = record.network.plant, record.network.partition
    rng, chance = np.random.default_rng(0), np.random.default_rng(1)
    (x_op, u_op, y_op), q = plant.offsets, len(plant.inputs)
    x_op = x_op[part.state]
    w_op = np.r_[u_op, y_op]
    size = np.r_[np.ones(q), plant.R.diagonal() ** 0.5]
    level = w_op + size * rng.standard_normal(len(size))
    exact, rounded = (_change(record, w_op, real) for real in (np.float64, np.float32))
    loop, readings = Loop(record, record.delay), plant.readings
    (drift, _, L), usual = loop.matrices, (1 - readings.dropout) / readings.every
    try:
        settle = splu(sp.csc_array(L @ diagonal(usual) @ loop.C - drift)).solve
    except RuntimeError:  # It is stable only by rounding, and never settles.
        settle = np.zeros_like
    x, n = settle(exact(np.zeros(loop.size), level, usual)), part.size
    with np.errstate(all="ignore"):
        single, lost = x.astype(np.float32), np.zeros(loop.size, np.float32)
        shift = settle(rounded(single, level, usual) - exact(single.astype(float), level, usual))[
            :n
        ]
        errors, motion = np.zeros(n), np.zeros(n)
        for k in range(SAMPLES):
            w = level + size * rng.standard_normal(len(size))
            seen = readings.due(k) & (chance.random(len(usual)) >= readings.dropout)
            x, change = x + exact(x, w, seen), rounded(single, w, seen) + lost
            lost, single = change - ((single + change) - single), single + change
            errors += (single[:n] + x_op.astype(np.float32) - (x[:n] + x_op)) ** 2 / SAMPLES
            motion += x[:n] ** 2 / SAMPLES
        error = np.nan_to_num(np.sqrt(errors + shift**2), nan=np.inf)
        # A state that the trial hardly moves has no size to compare with.
        share = np.where(motion > 1e-12 * motion.max(), error / np.sqrt(motion), 0)
    worst = int(share.argmax())
    return Loss(plant.states[part.state[worst]], float(error[worst]), float(share[worst]))


def _change(record: Estimators, w_op: Array, real: Any) -> Callable[[Array, Array, Array], Array]:
    """z⁺ − z of the `Loop` as the C computes it, from z, the absolute (u, y), and what is read."""
    (first, _), signal, delay = record.distinct, record.signal, record.delay
    record, (p, q), n = record.astype(real), record.D.shape, record.slots

    def change(z: Array, w: Array, read: Array) -> Array:
        u, y = np.split(w.astype(real) - w_op.astype(real), [q])
        s = np.r_[z[:n], np.zeros(len(signal), real)]
        s[n:] = (
            z[len(z) - len(first) :][signal] if delay else record.messages(s, u, np.zeros(p, real))
        )
        sent = record.messages(s, u, e := record.correct(s, u, y) * read.astype(real))
        if not delay:
            s[n:] = sent
        queue = np.r_[sent[first], z[n:]][: len(z) - n]
        return np.r_[record.change(s, u, e)[:n], queue - z[n:]]  # type: ignore[no-any-return]

    return change
