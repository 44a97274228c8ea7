"""From a model as people keep it, E ẋ = A x + B v and y = C x + D v, to a plant's parts."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import Faults, InputError
from coopexp.names import named
from coopexp.numerics.arrays import Sparse, diagonal, entries, tidy
from coopexp.plants.convert import descriptor, sample_time
from coopexp.plants.convert.sensors import readings
from coopexp.plants.matrices import as_matrix, channel_sizes, fitted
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

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Settings:
        """Those of a function's arguments, which must include them all."""
        return cls(**{key: arguments[key] for key in SETTINGS})


SETTINGS = [field.name for field in fields(Settings)]


def converted(matrices: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Fold E in, convert a discrete model, settle D and choose the sensors.

    `matrices` has A, and any of B, C, D and E. The result is the arguments of `from_matrices`.
    """
    given = {key: value for key, value in matrices.items() if value is not None}
    A, B, C = fitted(given["A"], given.get("B"), given.get("C"))
    states = named(_listed(settings.states, "states"), A.shape[0], "x", "state")
    faults = Faults()
    with faults.gathered():
        if "E" in given:
            A, B = descriptor.fold(as_matrix(given["E"], "E"), A, B, settings.descriptor)
        if settings.sample_time is None:
            sample_time.warn_if_discrete(A)
        else:
            A, B = sample_time.to_continuous(A, B, settings.sample_time)
    if settings.measured is not None:
        C = None
    elif "D" in given:
        with faults.gathered():
            _settle_feedthrough(as_matrix(given["D"], "D"), settings.known_input)
    with faults.gathered():
        kept = 0 if C is None else C.shape[0]
        C, sensors = _sensors(C, states, settings)
    faults.check()

    if B is None:
        log.warning("The plant has no B, so a disturbance acts on every state.")
        B = diagonal(np.ones(len(states)))
    if settings.disturbance is not None:
        channels = named(None, B.shape[1], "v", "disturbance")
        sizes = channel_sizes(settings.disturbance, channels, "disturbance", "plant.disturbance")
        B = B @ diagonal(sizes)
    if isinstance(parts := settings.subsystems, Subsystems):
        of_new = Subsystems.from_states(parts.names, parts.of_state, C).of_sensor[kept:]
        parts = Subsystems(parts.names, parts.of_state, np.r_[parts.of_sensor[:kept], of_new])
    noise = 1.0 if settings.noise is None else settings.noise
    return {
        "A": A,
        "B": B,
        "C": C,
        "noise": noise,
        "states": states,
        "sensors": sensors,
        "subsystems": parts,
    }


def _listed(names: Any, key: str) -> Any:
    if names is None or isinstance(names, str):
        return names
    if isinstance(names, list | tuple | np.ndarray) and all(map(np.isscalar, names)):
        return names
    hint = " To choose what is measured, use plant.measured." if key == "sensors" else ""
    raise InputError(f"plant.{key} must be a list of names.{hint}")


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
            "plant.sensors names the rows of C, and no C is in use. "
            "Choose and name sensors with plant.measured, as in {position: x1}."
        )
    for key in ("measured", "also_measured"):
        if (choice := getattr(settings, key)) is not None:
            more, their_names = readings(choice, states, f"plant.{key}")
            rows.append(more)
            names += their_names
    if not names:
        raise InputError(
            f"It has {len(states):,} states but no C, so nothing is measured. List the measured "
            f"states by name or 0-based index, as in 'plant.measured=[{states[0]}]', "
            f"or use plant.measured=all."
        )
    return tidy(sp.vstack(rows)), names


def _settle_feedthrough(D: Sparse, known_input: Any) -> None:
    if known_input not in (None, True, False):
        raise InputError(f"plant.known_input must be true or false, not {known_input!r}.")
    if D.nnz == 0:
        return
    if not known_input:
        i, j, value = (part[0] for part in entries(D))
        raise InputError(
            f"D has {value:g} in row {i + 1}, column {j + 1}, but the method allows no "
            f"disturbance in y other than the sensors' noise. If D belongs to a known input u, "
            f"say so: plant.known_input=true."
        )
    log.warning(
        "D is left out, as it belongs to a known input u. Give the estimators y − D u, and add "
        "the input's effect to their dynamics. B still says where disturbances enter."
    )


def from_statespace(system: Any, settings: Settings) -> dict[str, Any]:
    """The same for any object with A, B, C, D and dt."""
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"A {type(system).__name__} has no A, B, C and D. Convert it first, with control.ss."
        )
    if settings.sample_time is None:
        if (dt := getattr(system, "dt", None)) is True:
            raise InputError(f"The system is discrete, with no sample time. {sample_time.ADVICE}")
        settings = replace(settings, sample_time=dt)
    if settings.states is None:
        settings = replace(settings, states=getattr(system, "state_labels", None))
    if settings.sensors is None and settings.measured is None:
        settings = replace(settings, sensors=getattr(system, "output_labels", None))
    return converted({role: getattr(system, role, None) for role in "ABCDE"}, settings)
