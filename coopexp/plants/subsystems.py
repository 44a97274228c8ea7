"""A plant's natural parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.errors import InputError, listing
from coopexp.names import Lookup, named
from coopexp.numerics.arrays import Array, Sparse, entries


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


def listed_subsystems(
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
