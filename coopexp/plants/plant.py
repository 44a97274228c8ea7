"""The plant: ẋ = A x + B v, y = C x + diag(r) η."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from coopexp.names import named
from coopexp.numerics.arrays import Array, Sparse, diagonal
from coopexp.plants.convert.model import Settings, from_statespace
from coopexp.plants.matrices import as_matrix, channel_sizes, fitted
from coopexp.plants.subsystems import Subsystems, listed_subsystems

log = logging.getLogger(__name__)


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
            subsystems = listed_subsystems(subsystems, state_names, sensor_names, C)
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
        states: Any = None,
        sensors: Any = None,
        descriptor: Literal["exact", "lump"] | None = None,
    ) -> Plant:
        """The plant of a python-control or SciPy `StateSpace`, whose inputs are the disturbances.

        It keeps the names of states and outputs, and a discrete system is converted. The
        keywords are those of `coopexp.plants.inline`.
        """

        settings = Settings.among(locals())
        return cls.from_matrices(**from_statespace(system, settings))

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    def __repr__(self) -> str:
        m, p = self.B.shape[1], self.C.shape[0]
        return f"Plant(states={self.n}, disturbances={m}, sensors={p})"
