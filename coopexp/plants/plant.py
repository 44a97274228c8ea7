"""The plant: ẋ = A x + B v, y = C x + diag(r) η."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.arrays import Array, Sparse, diagonal, entries, tidy
from coopexp.errors import InputError, is_number, listing
from coopexp.names import Lookup, named

log = logging.getLogger(__name__)

MAX_STATES = 10_000_000


@dataclass(frozen=True, eq=False)
class Subsystems:
    """A plant's natural parts: the subsystem of each state and of each sensor."""

    names: tuple[str, ...]
    of_state: Array
    of_sensor: Array

    @classmethod
    def from_states(cls, names: tuple[str, ...], of_state: Array, C: Sparse) -> Subsystems:
        """Give each sensor to the subsystem with most of the states that it reads."""
        sensor, state, _ = entries(C)
        votes = sp.csr_array(
            (np.ones(len(state)), (sensor, of_state[state])), shape=(C.shape[0], len(names))
        )
        of_sensor = np.ravel(votes.argmax(axis=1)) if C.shape[0] else np.zeros(0)
        return cls(names, of_state, of_sensor.astype(int))


@dataclass(frozen=True, eq=False, repr=False)
class Plant:
    """A continuous-time linear plant, held sparse. Make one with `Plant.from_matrices`.

        ẋ = A x + B v        y = C x + diag(noise) η

    >>> Plant.from_matrices([[0, 1], [0, 0]], B=[0, 1], C=[1, 0])
    Plant(states=2, disturbances=1, sensors=1)
    """

    A: Sparse
    B: Sparse
    C: Sparse
    noise: Array
    states: tuple[str, ...]
    sensors: tuple[str, ...]
    subsystems: Subsystems | None = None

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        C: Any,
        *,
        noise: Any = 1.0,
        states: Iterable[object] | None = None,
        sensors: Iterable[object] | None = None,
        subsystems: Mapping[Any, Any] | Subsystems | None = None,
    ) -> Plant:
        """Check and convert arrays, nested lists or SciPy sparse matrices.

        A 1-D `B` is a column and a 1-D `C` a row; `B=None` puts a disturbance on every state.
        `noise` is one size, a list, or sizes by sensor name. `subsystems` maps each subsystem's
        name to its states, or to `{"states": ..., "sensors": ...}`.
        """
        A, B, C = fitted(A, B, as_matrix(C, "C"))
        n = A.shape[0]
        if B is None:
            log.warning("The plant has no B, so a unit disturbance acts on every state.")
            B = diagonal(np.ones(n))
        state_names = named(states, n, "x", "state")
        sensor_names = named(sensors, C.shape[0], "y", "sensor")
        if subsystems is not None and not isinstance(subsystems, Subsystems):
            subsystems = _subsystems(subsystems, state_names, sensor_names, C)
        r = channel_sizes(noise, sensor_names, "sensor", "plant.noise")
        return cls(A, B, C, r, state_names, sensor_names, subsystems)

    @classmethod
    def from_statespace(
        cls,
        system: Any,
        *,
        subsystems: Mapping[Any, Any] | None = None,
        measured: Any = None,
        also_measured: Any = None,
        noise: Any = 1.0,
        disturbance: Any = 1.0,
        sample_time: float | None = None,
        known_input: bool = False,
    ) -> Plant:
        """The plant of a python-control or SciPy `StateSpace`, whose inputs are the disturbances.

        It keeps the names of states and outputs, and a discrete system is converted. The
        keywords are those of `coopexp.plants.inline`.
        """
        from coopexp.plants import sources  # It builds on this module.

        settings = sources.Settings(
            subsystems=subsystems,
            measured=measured,
            also_measured=also_measured,
            noise=noise,
            disturbance=disturbance,
            sample_time=sample_time,
            known_input=known_input,
        )
        return sources.from_statespace(system, settings)

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    def __repr__(self) -> str:
        m, p = self.B.shape[1], self.C.shape[0]
        return f"Plant(states={self.n}, disturbances={m}, sensors={p})"


def fitted(A: Any, B: Any, C: Any) -> tuple[Sparse, Sparse | None, Sparse | None]:
    """The matrices, checked and of shapes that fit together. B and C may be None."""
    A = as_matrix(A, "A")
    n = A.shape[0]
    if n == 0 or A.shape[1] != n:
        raise InputError(f"A must be square and not empty, but it is {n} × {A.shape[1]}.")
    B = None if B is None else as_matrix(B, "B", vector="column")
    C = None if C is None else as_matrix(C, "C")
    for name, M, axis, lines in (("B", B, 0, "rows"), ("C", C, 1, "columns")):
        if M is not None and M.shape[axis] != n:
            remedy = "Transpose it." if M.shape[1 - axis] == n else "Check the matrix."
            raise InputError(
                f"{name} is {M.shape[0]} × {M.shape[1]}, but A has {n} states, "
                f"so {name} needs {n} {lines}. {remedy}"
            )
    return A, B, C


def as_matrix(value: Any, name: str, vector: str = "row") -> Sparse:
    """`value` as a real, finite, sparse matrix of floats. `name` is what an error calls it."""
    if not sp.issparse(value):
        try:
            value = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths. Make them equal.") from None
    if value.dtype.kind not in "biufc":
        raise InputError(f"{name} must be a matrix of numbers, with no text and no gaps.")
    if value.ndim > 2:
        raise InputError(f"{name} has {value.ndim} dimensions, but a matrix has two.")
    if value.ndim < 2:
        value = value.reshape((-1, 1) if vector == "column" else (1, -1))
    if max(value.shape) > MAX_STATES:
        rows, cols = value.shape
        raise InputError(f"{name} is {rows:,} × {cols:,}; the limit is {MAX_STATES:,} each way.")
    # Small integer types wrap around, so convert before any arithmetic.
    i, j, v = entries(value.astype(complex if value.dtype.kind == "c" else float))
    for bad, fault in ((~np.isfinite(v), "finite"), (v.imag != 0, "real")):
        if bad.any():
            k = int(np.argmax(bad))
            raise InputError(
                f"{name} has {v[k]} in row {i[k] + 1}, column {j[k] + 1} (counted from 1). "
                f"Every entry must be {fault}."
            )
    return tidy(sp.coo_array((v.real, (i, j)), shape=value.shape))


def channel_sizes(value: Any, names: tuple[str, ...], kind: str, key: str) -> Array:
    """A positive size for each channel, from one number, a list, or sizes by name."""
    if isinstance(value, Mapping):
        where, given = Lookup(names, kind).all(value, key), list(value.values())
    elif isinstance(value, list | tuple | np.ndarray):
        where, given = np.arange(len(names)), list(value)
        if len(given) != len(names):
            raise InputError(f"{key} has {len(given)} entries, but there are {len(names)} {kind}s.")
    else:
        where, given = np.arange(len(names)), [value]
    for size in given:
        if not is_number(size) or size <= 0:
            raise InputError(f"{key}: every size must be a positive number, not {size!r}.")
    sizes = np.ones(len(names))
    sizes[where] = given
    return sizes


def _subsystems(
    spec: Mapping[Any, Any], states: tuple[str, ...], sensors: tuple[str, ...], C: Sparse
) -> Subsystems:
    if not isinstance(spec, Mapping):
        raise InputError("subsystems must map each name to its states, as in {left: [x1, x2]}.")
    find_state, find_sensor = Lookup(states, "state"), Lookup(sensors, "sensor")
    of_state, of_sensor = np.full(len(states), -1), np.full(len(sensors), -1)
    for k, (name, part) in enumerate(spec.items()):
        part = part if isinstance(part, Mapping) else {"states": part}
        if set(part) - {"states", "sensors"} or not np.size(part.get("states", [])):
            raise InputError(f"Subsystem '{name}' must list its states, and may list its sensors.")
        for labels, find in ((of_state, find_state), (of_sensor, find_sensor)):
            members = find.all(part.get(f"{find.kind}s", []), f"subsystems.{name}")
            if (taken := members[labels[members] >= 0]).size:
                shared = listing(find.names[i] for i in taken)
                raise InputError(f"Two subsystems list {shared}. Keep each in one.")
            labels[members] = k
    if (left := np.flatnonzero(of_state < 0)).size:
        raise InputError(f"No subsystem lists {listing(states[i] for i in left)}. Add each to one.")
    guess = Subsystems.from_states(named(spec, len(spec), "", "subsystem"), of_state, C)
    return Subsystems(guess.names, of_state, np.where(of_sensor < 0, guess.of_sensor, of_sensor))
