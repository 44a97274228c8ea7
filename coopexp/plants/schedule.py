"""When the sensors are read."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopexp.errors import InputError, is_number, listing, require_probability
from coopexp.names import Lookup
from coopexp.numerics.arrays import Array
from coopexp.parameters import PLANT, Setting

MAX_EVERY = 10**9


@dataclass(frozen=True, eq=False)
class Schedule:
    """Sensor j is read at the samples k with k mod `every[j]` = `phase[j]`.

    Such a reading is missing with the probability `dropout[j]`.
    """

    every: Array
    phase: Array
    dropout: Array

    @classmethod
    def always(cls, sensors: int) -> Schedule:
        """Every sensor at every sample."""
        return cls(np.ones(sensors, int), np.zeros(sensors, int), np.zeros(sensors))

    @classmethod
    def of(cls, sensors: Sequence[str], every: Any = None, dropout: Any = None) -> Schedule | None:
        """From one value for all sensors, or values by sensor. None if all are always read."""
        found = cls.always(len(sensors))
        for key, where, value in _by_sensor(every, sensors, PLANT.every):
            found.every[where], found.phase[where] = _rate(key, value)
        for key, where, value in _by_sensor(dropout, sensors, PLANT.dropout):
            require_probability(key, value, "a reading is missing")
            found.dropout[where] = value
        return found if (found.every > 1).any() or found.dropout.any() else None

    def settings(self, sensors: Sequence[str]) -> dict[str, dict[str, Any]]:
        """The arguments from which `of` makes this schedule."""
        rates = np.c_[self.every, self.phase].tolist()
        slow, unreliable = (np.flatnonzero(x).tolist() for x in (self.every > 1, self.dropout))
        return {
            "every": {sensors[j]: rates[j] for j in slow},
            "dropout": {sensors[j]: float(self.dropout[j]) for j in unreliable},
        }

    def words(self, sensors: Sequence[str]) -> str:
        """For people: the slow sensors, and then the unreliable ones."""
        given, dropout = self.settings(sensors), self.dropout
        slow = [
            f"{name} every {every} periods" + f" from sample {phase}" * bool(phase)
            for name, (every, phase) in given["every"].items()
        ]
        shares = {"readings": dropout[0]} if (dropout == dropout[0]).all() else given["dropout"]
        missing = [f"{100 * p:g}% of {name} missing" for name, p in shares.items() if p]
        return "; ".join(listing(items, most=4) for items in (slow, missing) if items)

    @property
    def cycle(self) -> int:
        """The number of samples after which the pattern repeats."""
        return math.lcm(*self.every.tolist())

    def due(self, sample: int | Array) -> Array:
        """Whether each sensor is read at a sample, or at each of a column of samples."""
        return sample % self.every == self.phase  # type: ignore[no-any-return]


def _by_sensor(given: Any, sensors: Sequence[str], key: Setting) -> list[tuple[Setting, Any, Any]]:
    """Each value, after its name and the sensors that it is for."""
    if isinstance(given, Mapping):
        lookup = Lookup(sensors, "sensor")
        return [(key.at(name), lookup.one(name, key), value) for name, value in given.items()]
    if isinstance(given, list | tuple | np.ndarray):
        raise InputError(
            f"{key} must be one number, or give values by sensor: {{{sensors[0]}: …}}."
        )
    return [] if given is None else [(key, slice(None), given)]


def _rate(key: Setting, value: Any) -> tuple[int, int]:
    """(every, phase)."""
    pair = list(value) if isinstance(value, list | tuple | np.ndarray) else [value, 0]
    whole = len(pair) == 2 and all(is_number(x) and x % 1 == 0 for x in pair)
    if not (whole and 0 <= pair[1] < pair[0] <= MAX_EVERY):
        raise InputError(
            f"{key} counts the periods from one reading to the next: a whole number from 1, such "
            f"as 20, or [20, 3] with a phase from 0 to 19. It cannot be {value!r}."
        )
    return int(pair[0]), int(pair[1])
