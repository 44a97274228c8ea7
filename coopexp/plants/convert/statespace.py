"""The model in another library's object, such as a `StateSpace` of python-control or SciPy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from coopexp.errors import InputError
from coopexp.names import Lookup
from coopexp.plants.convert import sample_time
from coopexp.plants.convert.model import Settings


def model(system: Any, Bu: Any, Dv: Any, settings: Settings) -> tuple[dict[str, Any], Settings]:
    """The matrices of any object with A, B, C, D and dt, and the settings completed by it."""
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"A {type(system).__name__} has no A, B, C and D. Convert it first, with control.ss."
        )
    matrices = {role: getattr(system, role, None) for role in "ABCDE"} | {"Bu": Bu, "Dv": Dv}
    if Bu is None and Dv is not None and np.array_equal(Dv, system.D):
        matrices["D"] = None
    if settings.sample_time is None:
        if (dt := getattr(system, "dt", None)) is True:
            dt = sample_time.unknown("The system is discrete, with", settings.period)
        elif dt is None and settings.period is not None and hasattr(system, "to_discrete"):
            dt = 0  # In SciPy, None says continuous; in python-control it says nothing.
        settings = replace(settings, sample_time=dt)
    if settings.states is None:
        settings = replace(settings, states=getattr(system, "state_labels", None))
    if settings.sensors is None and settings.measured is None:
        settings = replace(settings, sensors=getattr(system, "output_labels", None))
    labels = getattr(system, "input_labels", None)
    if Bu is None and settings.inputs is not None:
        labels = labels or [f"u{k + 1}" for k in range(system.B.shape[1])]
        known = Lookup(labels, "input").all(settings.inputs, "inputs")
        matrices |= _parted(system, known, Dv)
        settings = replace(settings, inputs=[labels[k] for k in known])
    elif settings.inputs is None and (Bu is system.B or (isinstance(Bu, str) and Bu == "B")):
        settings = replace(settings, inputs=labels)
    return matrices, settings


def _parted(system: Any, known: Any, Dv: Any) -> dict[str, Any]:
    """Some inputs are known, and the rest are disturbances. If all are, they are both."""
    rest = np.setdiff1d(np.arange(system.B.shape[1]), known)
    B = system.B[:, rest] if rest.size else system.B
    return {"B": B, "Bu": system.B[:, known], "D": system.D[:, known]} | {
        "Dv": system.D[:, rest] if Dv is None else Dv
    }
