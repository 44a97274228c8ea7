"""What a simulation gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coopexp.numerics.arrays import Array


class Response(NamedTuple):
    """The states and the inputs of one loop, with a row for each of `times`."""

    times: Array
    x: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Simulation:
    """Trajectories, with a row for each of `times`: the state `x` and the error `error`.

    `energies` is ∫ ε_kᵀ W_k ε_k for each estimator. With a certificate, `energy_bound` bounds
    their sum and `envelope` bounds ‖ε‖ at each time. In discrete time the integrals are sums over
    the samples. The states are deviations from the operating point. Where packets or readings are
    lost at random, the bounds are on the `expected` squares, and one draw may exceed them.

    In closed loop `u` has the commands and the known inputs, as deviations too. `cost` is ∫ |z|²,
    and `saturation` the share of the time in which some command is clipped. Its one bound is
    `cost_bound`, which is None once a command is clipped, or if a known input or a load acts.
    A run also sets other loops `beside` it.
    """

    times: Array
    x: Array
    error: Array
    energies: Array
    energy_bound: float | None = None
    envelope: Array | None = None
    expected: bool = False
    u: Array | None = None
    cost: float | None = None
    saturation: float | None = None
    cost_bound: float | None = None
    beside: Mapping[str, Response] = field(default_factory=dict)

    @property
    def response(self) -> Response:
        """That of a closed loop."""
        assert self.u is not None
        return Response(self.times, self.x, self.u)

    @property
    def error_energy(self) -> float:
        """∫ εᵀWε."""
        return float(self.energies.sum())

    @property
    def error_norm(self) -> Array:
        """‖ε‖ at each time."""
        return np.sqrt(np.einsum("ti,ti->t", self.error, self.error))
