"""Slowly drifting offsets of sensors and inputs, each as one more state: ḃ = drift · v."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from coopexp.errors import InputError, listing, require_positive
from coopexp.names import Lookup, named
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.parameters import PLANT
from coopexp.plants.noise import widened
from coopexp.plants.subsystems import Subsystems

SLOW = 0.01  # The default drift in one unit of time, as a share of the channel's own size.
MAX_TESTED = 50_000  # Beyond this, a slow mode cannot be told from a steady one.


def added(plant: Any, given: Any, period: float | None) -> dict[str, Any]:
    """The fields of a plant that the biases change. `period` is the one that it will have."""
    p, n = plant.C.shape
    channels = (*plant.sensors, *plant.inputs)
    where = Lookup(channels, "sensor or input", by_index=False).all(given, PLANT.biases)
    names = [channels[k] for k in where]
    if not names:
        return {}
    if shared := set(names) & set(plant.sensors) & set(plant.inputs):
        raise InputError(
            f"{PLANT.biases}: {listing(shared)} is both a sensor and an input. Rename one."
        )
    count, step = len(names), plant.period
    states = named([*plant.states, *(f"bias_{name}" for name in names)], n + count, "", "state")
    # A sensor's bias adds to its reading. An input's acts wherever that input does.
    on_states = sp.hstack([sp.csr_array((n, p)), plant.Bu], format="csr")[:, where]
    on_sensors = sp.hstack([sp.eye_array(p), plant.D], format="csr")[:, where]
    sizes = np.r_[np.sqrt(plant.R.diagonal()), _input_sizes(plant)]
    drifts = SLOW / max(1.0, period or 0.0) * sizes[where]
    for k, drift in enumerate(given.values() if isinstance(given, Mapping) else ()):
        if drift is not None:
            require_positive(PLANT.biases.at(names[k]), drift, or_zero=True)
            drifts[k] = drift
    steady = plant.time.drift(plant.A)
    _require_seen(sp.block_array([[steady, on_states], [plant.C, on_sensors]]), states, names)

    if (parts := plant.subsystems) is not None:
        reach = abs(sp.vstack([on_sensors * (on_states.count_nonzero(axis=0) == 0), on_states]))
        homes = np.r_[parts.of_sensor, parts.of_state][np.ravel(reach.argmax(axis=0))]
        parts = Subsystems(parts.names, np.r_[parts.of_state, homes], parts.of_sensor)
    rest = sp.eye_array(count) * bool(step)
    return {
        "A": tidy(sp.block_array([[plant.A, on_states], [None, rest]])),
        "B": tidy(sp.block_diag([plant.B, diagonal(drifts * (step or 1.0))])),
        "Bu": tidy(sp.vstack([plant.Bu, sp.csr_array((count, len(plant.inputs)))])),
        "C": tidy(sp.hstack([plant.C, on_sensors])),
        "Dv": widened(plant.Dv, p, plant.B.shape[1] + count),
        "states": states,
        "subsystems": parts,
    }


def _input_sizes(plant: Any) -> Array:
    """How much of each input pushes the states as hard as the largest disturbance."""
    push, most = (np.sqrt(M.multiply(M).sum(axis=0)) for M in (plant.Bu, plant.B))
    return np.divide(most.max(initial=0), push, out=np.ones(len(push)), where=push * most.any() > 0)


def _require_seen(M: Sparse, states: tuple[str, ...], names: list[str]) -> None:
    """Refuse biases that, with a steady shift of the states, change no reading: M (x, b) = 0."""
    if len(states) > MAX_TESTED or (z := _null_vector(tidy(M), len(names))) is None:
        return
    n, moves = len(states) - len(names), abs(z) > 1e-6
    if not (hidden := [name for name, moving in zip(names, moves[n:], strict=True) if moving]):
        return
    shifted = [states[i] for i in np.flatnonzero(moves[:n])]
    fault = f"biases on {listing(hidden)} can cancel" if hidden[1:] else f"a bias on {hidden[0]}"
    fault += f", with a steady shift of {listing(shifted)}," * bool(shifted)
    raise InputError(
        f"{PLANT.biases} makes the plant undetectable: {fault} "
        f"{'in every reading' if hidden[1:] else 'changes no reading'}. "
        f"Leave {'one of them' if hidden[1:] else 'it'} out, or add a sensor."
    )


def _null_vector(M: Sparse, last: int) -> Array | None:
    """A z with M z = 0 in equilibrated units, by inverse iteration from its `last` entries."""
    for _ in range(20):
        sizes = (abs(M).max(axis=axis).toarray().ravel() for axis in (1, 0))
        left, right = (diagonal((size + (size == 0)) ** -0.5) for size in sizes)
        M = left @ M @ right
    (p, n), shift = M.shape, 1e-11
    bordered = sp.block_array([[-shift * sp.eye_array(p), M], [M.T, shift * sp.eye_array(n)]])
    solve = splu(bordered.tocsc()).solve
    z = np.r_[np.zeros(n - last), np.random.default_rng(0).uniform(1, 2, last)]
    for _ in range(3):
        z = solve(np.r_[np.zeros(p), z])[p:]
        z /= abs(z).max()
    return z if abs(M @ z).max() < 1e-13 else None
