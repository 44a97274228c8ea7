"""Where a search for links begins: the central filter, in balanced units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coopexp.analysis.bounds import Central
from coopexp.analysis.filtering import Filtering
from coopexp.numerics.arrays import Array
from coopexp.numerics.gains.cost import Cost
from coopexp.synthesis.riccati.costs import Entropy, Variance

BARRIER = 1e-4  # The shifted variance's share of the cost, at the start.
BEYOND = 1.001  # A factor on α, which itself may put an undisturbed mode on the axis.


@dataclass(frozen=True, eq=False)
class Start:
    """A cost, and a gain L that it admits at t. To the user that is diag(left) L diag(right)."""

    cost: Cost
    shifted: Filtering
    L: Array
    t: float
    left: Array
    right: Array

    @classmethod
    def for_level(
        cls, central: Central, alpha: float, attenuation: tuple[float, float], t: float
    ) -> Start | None:
        """For the H∞ level, in multiples of `attenuation`: at t, or as near as can be solved."""
        d = central.scaled(alpha, *attenuation).units(t**-2)
        shifted = central.scaled(alpha, *attenuation).in_units(d)
        for level in (t * (1 - 1e-3), t, 1.1 * t, 3 * t, 1e3 * t):
            for rate in (alpha, BEYOND * alpha):
                L = central.scaled(rate, *attenuation).in_units(d).central(level**-2)
                if L is not None and (cost := Entropy.around(shifted, L, max(level, t))):
                    return cls(cost, shifted, L, max(level, t), d, attenuation[0] / central.r)
        return None

    @classmethod
    def for_variance(cls, central: Central, alpha: float) -> Start | None:
        """For the RMS error: Kalman's gain, unless that decays more slowly than α."""
        d = central.scaled(alpha).units()
        plain, shifted = central.scaled().in_units(d), central.scaled(alpha).in_units(d)
        for rate in (0, alpha, BEYOND * alpha):
            if (L := central.scaled(rate).in_units(d).central(0.0)) is None:
                continue
            # Only the barrier is padded, and as much as it weighs, so that the level is exact.
            own = Entropy.around(plain, L, np.inf, paddings=())
            edge = Entropy.around(shifted, L, np.inf, paddings=(1.0,))
            if own and edge and (a := own(L, np.inf)) and (b := edge(L, np.inf)):
                cost = Variance(own, edge, BARRIER * a.cost / (b.cost or 1.0))
                return cls(cost, shifted, L, np.inf, d, 1 / central.r)
        return None

    def gains(self, limited: bool) -> Iterator[tuple[Array, float]]:
        """This gain and its t. Under a gain limit, then Kalman's for ever weaker disturbances."""
        yield self.L, self.t
        for weakness in (3, 30, 1000) if limited else ():
            if (L := replace(self.shifted, B=self.shifted.B / weakness).central(0.0)) is not None:
                yield L, np.inf
