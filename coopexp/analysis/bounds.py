"""What one filter achieves that sees every sensor. No design does better.

In continuous time the level t is attainable if and only if this Riccati equation has a
stabilising solution Y ⪰ 0:

    A Y + Y Aᵀ + B Bᵀ − Y (Cᵀ C − W) Y = 0,

with B, C and W scaled by the attenuation asked for. The gain is then Y Cᵀ. Correlated noise is
first reduced to this case.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.filtering import Filtering
from coopexp.analysis.least import infimum
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.time import Time, time_of
from coopexp.plants.noise import shared_columns

REMEMBERED = 64

_levels: dict[bytes, float | None] = {}  # A run asks for α, for the design and for the report.


@dataclass(frozen=True, eq=False)
class Central:
    """The dense data of one filter's problem. `r` holds the sizes of the sensors' noise."""

    A: Array
    B: Array
    C: Array
    r: Array
    W: Array
    period: float | None = None
    Dv: Array | None = None

    @classmethod
    def of(cls, network: Network, W: Sparse, c: Array | float = 1.0) -> Central:
        """The filter that is judged as this network is: with the weight SᵀWS and the counts c."""
        plant, S = network.plant, network.partition.S
        A, B, C = plant.A.toarray(), plant.B.toarray() / np.sqrt(c), plant.C.toarray()
        Dv = plant.Dv.toarray() / np.sqrt(c) if plant.Dv.nnz else None
        return cls(A, B, C, plant.noise, (S.T @ W @ S).toarray(), plant.period, Dv)

    @property
    def time(self) -> Time:
        """Continuous or discrete time."""
        return time_of(self.period)

    def scaled(self, alpha: float = 0.0, gamma: float = 1.0, omega: float = 1.0) -> Filtering:
        """The problem in which the level 1 stands for (γ, ω), and stability for the rate α.

        Its gains are the plant's, times r / γ.
        """
        A, C, W = self.time.shift(self.A, self.C * (gamma / self.r[:, None]), self.W, alpha)
        if (D := self.Dv) is not None:
            D = D * np.where(shared_columns(self.B, D), 1.0, gamma / omega) / self.r[:, None]
        return Filtering(self.time, A, self.B / omega, C, W, D)

    def gain(self, alpha: float, gamma: float, omega: float, weight: float = 1) -> Array | None:
        """That filter's gain L. With the weight 0 it is Kalman's."""
        L = self.scaled(alpha, gamma, omega).central(weight)
        return None if L is None else L * (gamma / self.r)

    def level(
        self, alpha: float, reference: tuple[float, float], start: float = 1.0
    ) -> float | None:
        """The least level of a filter with the decay rate α, to 0.01% from below, or None.

        The search begins at `start` only if the plant's frequency response suggests no level.
        """
        digest = hashlib.sha256(repr((self.period, self.B.shape, self.C.shape)).encode())
        Dv = np.zeros(0) if self.Dv is None else self.Dv
        for part in (self.A, self.B, self.C, Dv, self.r, self.W, [alpha, *reference]):
            digest.update(np.asarray(part, dtype=float).tobytes())
        if (key := digest.digest()) not in _levels:
            if len(_levels) >= REMEMBERED:
                _levels.clear()
            try:
                with np.errstate(all="ignore"):
                    level = infimum(self.scaled(alpha, *reference), start)
            except (np.linalg.LinAlgError, ValueError):  # Numbers that overflow.
                level = None
            _levels[key] = level if level is not None and np.isfinite(level) else None
        return _levels[key]

    def fastest(self) -> float:
        """The rate of the plant's fastest mode."""
        return float(abs(np.linalg.eigvals(self.time.drift(self.A))).max()) / (self.period or 1.0)

    def kalman_decay(self) -> float | None:
        """The decay rate α of the Kalman filter, if there is a stable one."""
        L = (problem := self.scaled()).central(0.0)
        return None if L is None else problem.decay_rate(L)

    def rms_error(self, alpha: float = 0.0) -> float | None:
        """The root of the Kalman filter's mean εᵀWε under unit white noise, or None.

        With α it is a value that some filter with that decay rate stays below.
        """
        return self.rms_errors(alpha)[0]

    def rms_errors(self, alpha: float = 0.0) -> tuple[float | None, float | None]:
        """That, and in discrete time the same after the reading."""
        try:
            return self.scaled(alpha).least_rms_errors()
        except (np.linalg.LinAlgError, ValueError):
            return None, None


def central_level(design: Design, start: float = 1.0) -> float | None:
    """The best `true_level` of any filter, to 0.01% from below; None if none can be found.

    It has the design's weight and count c, and ignores α and the gain limit. With a conserved
    quantity it is the limit of `least_level` as α falls to 0.
    """
    central = Central.of(design.network, design.W, design.error_system.c)
    return central.level(0.0, design.reference, start)


def least_level(design: Design, start: float = 1.0) -> float | None:
    """The best `level` that any filter can be certified for at the design's α, or None."""
    central = Central.of(design.network, design.W, design.error_system.c)
    return central.level(design.alpha, design.reference, start)
