"""From a model as people keep it, E ẋ = A x + Bu u + B v and y = C x + D u + Dv v, to a plant."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import Faults, InputError
from coopexp.names import Lookup, named
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.parameters import PLANT
from coopexp.plants.convert import covariances, descriptor, factors, feedthrough, sample_time
from coopexp.plants.convert.sensors import readings
from coopexp.plants.matrices import as_matrix, channel_sizes, fitted, fitted_inputs
from coopexp.plants.noise import fitted_feedthrough, shared_columns, widened
from coopexp.plants.subsystems import Subsystems

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    """What a user says about a model, beside its matrices. None leaves a key at its default."""

    states: Any = None
    sensors: Any = None
    subsystems: Any = None
    measured: Any = None
    also_measured: Any = None
    noise: Any = None
    disturbance: Any = None
    sample_time: Any = None
    descriptor: Any = None
    known_input: Any = None
    inputs: Any = None
    actuators: Any = None
    operating_point: Any = None
    x0: Any = None
    P0: Any = None
    biases: Any = None
    every: Any = None
    dropout: Any = None
    period: Any = None
    time_unit: Any = None
    disturbances: tuple[str, ...] | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Settings:
        """Those of a function's arguments, which must include them all."""
        return cls(**{key: arguments[key] for key in (*SETTINGS, "period")})


# What a file may say itself. The period is a wish of whoever designs, and the names of the
# disturbances come from a table's header.
SETTINGS = [f.name for f in fields(Settings) if f.name not in ("period", "disturbances")]


def converted(matrices: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Fold E in, settle the kind of time and D, and choose the sensors.

    `matrices` has A, any of B, Bu, C, D, Dv and E, and perhaps the covariances R and N of the
    noise in C's rows. The result is the arguments of `from_matrices`. A continuous plant is still
    to be sampled.
    """
    given = {key: value for key, value in matrices.items() if value is not None}
    A, B, C = fitted(given["A"], given.get("B"), given.get("C"))
    Bu = known_inputs(given.get("Bu"), B, A.shape[0], settings.inputs)
    states = named(_listed(settings.states, "states"), A.shape[0], "x", "state")
    faults, D = Faults(), None
    with faults.gathered():
        # Both kinds of input go through the same conversions, side by side.
        both = B if Bu is None else Bu if B is None else sp.hstack([B, Bu], format="csr")
        if "E" in given:
            A, both = descriptor.fold(as_matrix(given["E"], "E"), A, both, settings.descriptor)
        A, both, timing = sample_time.settled(A, both, settings.sample_time, settings.period)
        if Bu is None or both is None:
            B = both
        else:
            B, Bu = None if B is None else both[:, : B.shape[1]], both[:, -Bu.shape[1] :]
    if settings.measured is not None:
        C = None
    kept = 0 if C is None else C.shape[0]
    if "D" in given and settings.measured is None:
        with faults.gathered():
            D = feedthrough.settled(given["D"], Bu, kept, settings.known_input)
    with faults.gathered():
        C, sensors = _sensors(C, states, settings)
    faults.check()

    if B is None:
        log.warning("The plant has no B, so a disturbance acts on every state.")
        B = diagonal(np.ones(len(states)))
    if D is not None:
        D.resize((len(sensors), D.shape[1]))
    noise, Dv = _noise(settings.noise, given if kept else {}, sensors, (kept, B.shape[1]))
    names = named(settings.disturbances, B.shape[1], "v", "disturbance")
    names += tuple(f"shared_noise{k + 1}" for k in range(Dv.shape[1] - len(names)))
    B = widened(B, len(states), len(names))
    if settings.disturbance is not None:
        sizes = diagonal(_disturbance_sizes(settings.disturbance, names, ~shared_columns(B, Dv)))
        B, Dv = B @ sizes, Dv @ sizes
    if isinstance(parts := settings.subsystems, Subsystems):
        of_new = Subsystems.from_states(parts.names, parts.of_state, C).of_sensor[kept:]
        parts = Subsystems(parts.names, parts.of_state, np.r_[parts.of_sensor[:kept], of_new])
    return timing | {
        "A": A,
        "B": B,
        "C": C,
        "noise": noise,
        "Dv": Dv,
        "states": states,
        "sensors": sensors,
        "subsystems": parts,
        "Bu": Bu,
        "D": D,
        "inputs": _listed(settings.inputs, "inputs"),
        "operating_point": settings.operating_point,
        "actuators": settings.actuators,
        "every": settings.every,
        "dropout": settings.dropout,
        "time_unit": settings.time_unit,
        "disturbances": names,
    }


def known_inputs(Bu: Any, B: Sparse | None, n: int, inputs: Any) -> Sparse | None:
    """The matrix of the known inputs, if there are any. The word B stands for that matrix."""
    if isinstance(Bu, str):
        if Bu != "B" or B is None:
            raise InputError(f"{PLANT.Bu} must be a matrix, or B if the plant has one, not {Bu!r}.")
        return B
    if Bu is not None and (Bu := fitted_inputs(Bu, None, n, 0)[0]).shape[1]:
        return Bu
    if inputs is not None and np.size(inputs):
        raise InputError(
            f"{PLANT.inputs} names the columns of Bu, and there is none. Give that matrix of the "
            f"known inputs, or {PLANT.Bu('B')} if they enter where the disturbances do."
        )
    return None


def _listed(names: Any, key: str) -> Any:
    if names is None or isinstance(names, str):
        return names
    if isinstance(names, list | tuple | np.ndarray) and all(map(np.isscalar, names)):
        return names
    hint = f" To choose what is measured, use {PLANT.measured}." if key == "sensors" else ""
    raise InputError(f"{getattr(PLANT, key)} must be a list of names.{hint}")


def _sensors(
    C: Sparse | None, states: tuple[str, ...], settings: Settings
) -> tuple[Sparse, list[str]]:
    rows: list[Sparse] = []
    names: list[str] = []
    if C is not None:
        rows.append(C)
        names += named(_listed(settings.sensors, "sensors"), C.shape[0], "y", "sensor")
    elif settings.sensors is not None:
        raise InputError(
            f"{PLANT.sensors} names the rows of C, and no C is in use. "
            f"Choose and name sensors with {PLANT.measured}, as in {{position: x1}}."
        )
    for key in ("measured", "also_measured"):
        if (choice := getattr(settings, key)) is not None:
            more, their_names = readings(choice, states, getattr(PLANT, key))
            rows.append(more)
            names += their_names
    if not names:
        raise InputError(
            f"It has {len(states):,} states but no C, so nothing is measured. List the measured "
            f"states by name or 0-based index, as in {PLANT.measured([states[0]])}, "
            f"or use {PLANT.measured('all')}."
        )
    return tidy(sp.vstack(rows)), names


def _disturbance_sizes(given: Any, names: tuple[str, ...], own: Array) -> Array:
    """A factor for each entry of v. Only those that are `own`, and no shared noise, take one."""
    channels, sizes = tuple(compress(names, own)), np.ones(len(names))
    if isinstance(given, Mapping):
        numbered = tuple(compress(named(None, len(names), "v", "disturbance"), own))
        channels = numbered if given.keys() <= set(numbered) - set(channels) else channels
    sizes[own] = channel_sizes(given, channels, "disturbance", PLANT.disturbance)
    return sizes


def _noise(
    asked: Any, given: Mapping[str, Any], sensors: list[str], shape: tuple[int, int]
) -> tuple[Any, Sparse]:
    """The sizes, and Dv with any shared noise after the columns of its given `shape`.

    A size that the user gives takes the place of all that R and N say of that sensor.
    """
    p, Dv = len(sensors), fitted_feedthrough(given.get("Dv"), *shape)
    if not (given.keys() & {"R", "N"} and isinstance(asked, Mapping | None)):
        covariances.notice_replaced(given)
        return 1.0 if asked is None else asked, widened(Dv, p, shape[1])
    sizes, more = factors.split(given.get("R"), given.get("N"), *shape)
    where = Lookup(sensors, "sensor").all(asked or {}, PLANT.noise)
    own = {sensors[k]: size for k, size in zip(where, (asked or {}).values(), strict=True)}
    more = diagonal(~np.isin(np.arange(p), where)) @ widened(more, p, more.shape[1])
    Dv = tidy(more + widened(Dv, *more.shape))
    used = (np.arange(Dv.shape[1]) < shape[1]) | (abs(Dv).sum(axis=0) > 0)
    return dict(zip(sensors, sizes, strict=False)) | own, Dv[:, np.flatnonzero(used)]
