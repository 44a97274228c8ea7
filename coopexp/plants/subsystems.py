"""A plant's natural parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopexp.errors import InputError, listing
from coopexp.names import Lookup, named
from coopexp.numerics.arrays import Array, Sparse, assemble


@dataclass(frozen=True, eq=False)
class Subsystems:
    """A plant's natural parts: the subsystem of each state and of each sensor."""

    names: tuple[str, ...]
    of_state: Array
    of_sensor: Array

    @classmethod
    def from_states(cls, names: tuple[str, ...], of_state: Array, C: Sparse) -> Subsystems:
        """Give each sensor to the subsystem with most of the states that it reads."""
        holds = assemble(of_state, np.arange(len(of_state)), 1.0, (len(names), len(of_state)))
        return cls(names, of_state, best_holder(C, holds))


def best_holder(C: Sparse, holds: Sparse) -> Array:
    """For each sensor, the first row of `holds` with most of the states that it reads."""
    if not C.shape[0]:
        return np.zeros(0, dtype=int)
    return np.ravel((abs(C).sign() @ holds.T).sorted_indices().argmax(axis=1)).astype(int)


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
