"""From a model as people keep it, E ẋ = A x + Bu u + B v and y = C x + D u, to a plant's parts."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import Faults, InputError
from coopexp.names import Lookup, named
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.parameters import PLANT
from coopexp.plants.convert import descriptor, feedthrough, sample_time
from coopexp.plants.convert.sensors import readings
from coopexp.plants.matrices import as_matrix, channel_sizes, fitted, fitted_inputs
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

    `matrices` has A, any of B, Bu, C, D and E, and perhaps the noise sizes r of C's rows. The
    result is the arguments of `from_matrices`. A continuous plant is still to be sampled.
    """
    given = {key: value for key, value in matrices.items() if value is not None}
    A, B, C = fitted(given["A"], given.get("B"), given.get("C"))
    Bu = _known(given.get("Bu"), B, A.shape[0], settings.inputs)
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
    if settings.disturbance is not None:
        channels = named(settings.disturbances, B.shape[1], "v", "disturbance")
        if isinstance(given_sizes := settings.disturbance, Mapping):
            numbered = named(None, B.shape[1], "v", "disturbance")
            by_number = given_sizes.keys() <= set(numbered) - set(channels)
            channels = numbered if by_number else channels
        sizes = channel_sizes(settings.disturbance, channels, "disturbance", PLANT.disturbance)
        B = B @ diagonal(sizes)
    if isinstance(parts := settings.subsystems, Subsystems):
        of_new = Subsystems.from_states(parts.names, parts.of_state, C).of_sensor[kept:]
        parts = Subsystems(parts.names, parts.of_state, np.r_[parts.of_sensor[:kept], of_new])
    return timing | {
        "A": A,
        "B": B,
        "C": C,
        "noise": _noise(settings.noise, given.get("r"), sensors),
        "states": states,
        "sensors": sensors,
        "subsystems": parts,
        "Bu": Bu,
        "D": D,
        "inputs": _listed(settings.inputs, "inputs"),
        "operating_point": settings.operating_point,
        "every": settings.every,
        "dropout": settings.dropout,
        "time_unit": settings.time_unit,
        "disturbances": settings.disturbances,
    }


def _known(Bu: Any, B: Sparse | None, n: int, inputs: Any) -> Sparse | None:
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


def _noise(wish: Any, stored: Array | None, sensors: list[str]) -> Any:
    """The sizes that a covariance gives to the rows of C, with the user's in their place."""
    if stored is None or not (wish is None or isinstance(wish, Mapping)):
        return 1.0 if wish is None else wish
    where = Lookup(sensors, "sensor").all(wish or {}, PLANT.noise)
    own = {sensors[k]: size for k, size in zip(where, (wish or {}).values(), strict=True)}
    return dict(zip(sensors, stored, strict=False)) | own
