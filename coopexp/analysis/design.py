"""A design: gains, and the certificate that proves what they achieve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coopexp.analysis.counting import Counting
from coopexp.analysis.error_system import ErrorSystem
from coopexp.analysis.random_system import RandomSystem
from coopexp.analysis.weight import state_weights
from coopexp.estimator.feedback import Feedback
from coopexp.estimator.record import Estimators
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Groups, Sparse, alike, blocks, entries


@dataclass(frozen=True, eq=False)
class Leak:
    """The claim that P proves this gain to the error, from the plant's state or its input."""

    P: Sparse
    gain: float


@dataclass(frozen=True, eq=False)
class Certificate:
    """The claim that P proves the attenuation (γ, ω) and the design's decay rate α.

    With slow sensors, each P has a block for each phase of their cycle. A leak that is None is 0.
    """

    P: Sparse
    gamma: float
    omega: float
    leak: Leak | None = None
    input_leak: Leak | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Gains for a network, in the user's units.

    `L` (slots × sensors) has each estimator's gains for the sensors that it hears, and `K`
    (slots × slots) one block for each estimator. `W` weights the stacked error, and `reference`
    is (γ₀, ω₀). A baseline has no `certificate`. `history` holds the progress of an iterative
    method, and `tuning` the constants that it chose. Under the `plain` counting the level bounds
    the H∞ norm; in that of the `paper`, a disturbance counts once for each estimator it enters.

    A controller also has `feedback`, and a `control_certificate` for the closed loop's gain from
    (v, η) to z. Feedback of the full state has no other certificate.
    """

    network: Network
    L: Sparse
    K: Sparse
    W: Sparse
    alpha: float
    reference: tuple[float, float]
    certificate: Certificate | None
    history: Mapping[str, Sequence[float]] = field(default_factory=dict)
    tuning: Mapping[str, Sequence[float]] = field(default_factory=dict)
    counting: Counting = "paper"
    feedback: Feedback | None = None
    control_certificate: Certificate | None = None

    @property
    def gamma(self) -> float:
        """The certified attenuation of sensor noise; infinite without a certificate."""
        return self.certificate.gamma if self.certificate else np.inf

    @property
    def omega(self) -> float:
        """The certified attenuation of disturbances; infinite without a certificate."""
        return self.certificate.omega if self.certificate else np.inf

    @property
    def level(self) -> float:
        """max(γ/γ₀, ω/ω₀)."""
        return max(self.gamma / self.reference[0], self.omega / self.reference[1])

    @property
    def leak(self) -> float:
        """The certified gain from the plant's state to the error; 0 if there is none."""
        return self._leaked("leak")

    @property
    def input_leak(self) -> float:
        """The certified gain from the known inputs to the error; 0 if there is none."""
        return self._leaked("input_leak")

    def _leaked(self, name: str) -> float:
        claim = getattr(self.certificate, name, None)
        return claim.gain if claim else 0.0 if self.certificate else np.inf

    @property
    def unlinked(self) -> bool:
        """Whether a required link is missing, so that the plant's state drives the error."""
        return self.network.windows is None and bool(self.error_system.B_x.nnz)

    @cached_property
    def random_system(self) -> RandomSystem:
        """The system that the error follows on the design's channel."""
        return RandomSystem.of(self.open_loop)

    @property
    def state_weights(self) -> Array:
        """The weights of x in the leak's ‖x‖."""
        return state_weights(self.network.partition, self.W)

    @cached_property
    def estimators(self) -> Estimators:
        """The estimators as they run."""
        return Estimators.of(self.network, self.feedback).with_gains(self.L, self.K)

    @cached_property
    def open_loop(self) -> Estimators:
        """The estimators for inputs that are given from outside."""
        return replace(self, feedback=None).estimators if self.feedback else self.estimators

    @cached_property
    def closed_loop(self) -> RandomSystem:
        """The system that the errors and the plant follow under the feedback."""
        return RandomSystem.of(self.estimators)

    @property
    def control_level(self) -> float:
        """The closed loop's certified level; infinite without a certificate."""
        claim, (gamma, omega) = self.control_certificate, self.reference
        return max(claim.gamma / gamma, claim.omega / omega) if claim else np.inf

    @cached_property
    def error_system(self) -> ErrorSystem:
        """The system that the stacked error follows."""
        return ErrorSystem.of(self.open_loop, self.counting)

    @cached_property
    def gain_norms(self) -> Array:
        """‖[L_k K_k]‖₂ for each estimator."""
        part, (listener, sensor, _) = self.network.partition, entries(self.network.heard)
        norms, heard = np.zeros(part.count), Groups(listener, part.count)
        for members in alike(part.orders, heard.sizes):
            slots, sensors = part.slots.table(members), sensor[heard.table(members)]
            gains = np.dstack([blocks(self.L, slots, sensors), blocks(self.K, slots, slots)])
            norms[members] = np.linalg.norm(gains, 2, axis=(1, 2))
        return norms

    @property
    def max_gain(self) -> float:
        """The largest ‖[L_k K_k]‖₂."""
        return float(self.gain_norms.max())

    def __repr__(self) -> str:
        claim = f"level={self.level:.4g}" if self.certificate else "uncertified"
        claim = f"control_level={self.control_level:.4g}" if self.control_certificate else claim
        return f"Design({claim}, estimators={self.network.partition.count})"
