"""The central LQG controller, beside which a cooperative one is judged.

The regulator is the filter of the transposed plant: (Aᵀ, Q^½, Buᵀ) with the noise R^½ and the
weight B Bᵀ has the gain Fᵀ. No input moves a bias, so biases are left out of it. An actuator's is
cancelled by subtracting its estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.bounds import Central
from coopexp.analysis.design import Design
from coopexp.estimator.feedback import Feedback, biases, input_biases
from coopexp.network import graphs, partitions
from coopexp.numerics.arrays import Array, Sparse, diagonal, tidy
from coopexp.numerics.riccati import lyapunov
from coopexp.plants.plant import Plant

# Shares of α. A mode on the axis that has no weight, or no disturbance, has no best gain: the cost
# falls as its decay rate does.
SHIFTS = (0, 1e-4, 1e-2, 1.001)


@dataclass(frozen=True, eq=False)
class Regulator:
    """The problem of state feedback, as the `dual` filter.

    Its rows are the `moving` states, and its columns the `acting` inputs. `cancelling` is the part
    of F that subtracts the actuators' biases.
    """

    dual: Central
    moving: Array
    acting: Array
    cancelling: Array

    @classmethod
    def of(cls, plant: Plant, law: Feedback) -> Regulator:
        """For the weights of this law."""
        moving, acting = np.flatnonzero(~biases(plant)), np.flatnonzero(law.R)
        A, B, Bu = (M[moving].toarray() for M in (plant.A, plant.B, plant.Bu))
        roots = np.diag(law.Q[moving] ** 0.5), law.R[acting] ** 0.5
        dual = Central(A[:, moving].T, roots[0], Bu[:, acting].T, roots[1], B @ B.T, plant.period)
        return cls(dual, moving, acting, (law.R > 0)[:, None] * input_biases(plant).toarray())

    def feedback(self, gain: Array) -> Sparse:
        """F, from a gain of the dual filter."""
        F = self.cancelling.copy()
        F[np.ix_(self.acting, self.moving)] = gain.T
        return tidy(F)

    def error_weight(self, gain: Array) -> Array:
        """What an error of the estimates costs under the best gain: Fᵀ R F.

        In discrete time R + Buᵀ S Bu takes the place of R.
        """
        dual, F = self.dual.scaled(), self.feedback(gain)[self.acting].toarray()
        K, F = gain * self.dual.r, F * self.dual.r[:, None]
        S = lyapunov(dual.A - K @ dual.C, dual.B @ dual.B.T + K @ K.T, dual.time)
        none = np.zeros(dual.A.shape)
        weight: Array = (
            F.T @ dual.time.normal(dual.A, dual.C, none if S is None else S, none)[0] @ F
        )
        return weight


def best_gain(central: Central, alpha: float) -> Array | None:
    """Kalman's gain, or a stable one that is as good as can be computed."""
    for share in SHIFTS:
        problem = central.scaled(share * alpha)
        d = problem.units()
        if (L := problem.in_units(d).central(0.0)) is not None:
            return d[:, None] * L / central.r  # type: ignore[no-any-return]
    return None


def lqg(plant: Plant, law: Feedback, alpha: float) -> Design | None:
    """One estimator that has every reading at every sample, and sets every actuator.

    It has the weights and limits of `law`, and no certificate. With `full_state` it is LQR. In
    discrete time it acts on Kalman's prediction. None if a Riccati equation has no solution.
    """
    network = graphs.required(partitions.single(replace(plant, schedule=None)))
    regulator, W = Regulator.of(plant, law), diagonal(np.ones(plant.n))
    gain = best_gain(regulator.dual, alpha)
    L = np.zeros(plant.C.T.shape) if law.full_state else best_gain(Central.of(network, W), alpha)
    if gain is None or L is None:
        return None
    law = replace(law, F=regulator.feedback(gain))
    network = network.with_control(np.where(law.R > 0, 0, -1), law.F)
    gains = tidy(L), sp.csr_array(W.shape)
    return Design(network, *gains, W, alpha, (1.0, 1.0), None, counting="plain", feedback=law)
