"""The error under unit white v and η: before a sample's reading, and in discrete time after it.

The estimators are predictors. With the steady covariance X of their error, and the innovations
e = C ε + Dv v + diag(r) η of the sensors S that it hears, whose noise has the covariance R, the
estimate of k after the reading is

    x̂_k + X[I_k, :] C_Sᵀ (C_S X C_Sᵀ + R_SS)⁻¹ e_S.

It feeds nothing back, so the certificate stands. For Kalman's gain it is his filtered estimate.
"""

from __future__ import annotations

import numpy as np

from coopexp.analysis.design import Design
from coopexp.analysis.error_system import Wiring
from coopexp.analysis.random_gain import Moments
from coopexp.network.network import Network
from coopexp.numerics.arrays import Array, Sparse
from coopexp.numerics.riccati import lyapunov


def update_gain(cross: Array, innovations: Array, present: Array) -> Array:
    """The gain on the `present` innovations, from X Cᵀ and C X Cᵀ + R. It is 0 on the others."""
    gain, S = np.zeros(cross.shape), innovations[np.ix_(present, present)]
    # Two precise sensors of one state make S singular to rounding, so no plain solve will do.
    d = np.sqrt(S.diagonal())
    gain[:, present] = np.linalg.lstsq(S / np.outer(d, d), (cross[:, present] / d).T)[0].T / d
    return gain


def hearing_of(network: Network) -> list[tuple[Array, Array]]:
    """Each estimator's slots, and the sensors whose innovations of this sample it has."""
    part = network.partition
    if network.channel.lag(network.plant.period):
        return [(part.slots.of(k), np.flatnonzero(part.reader == k)) for k in range(part.count)]
    return [(part.slots.of(k), network.heard[[k]].indices) for k in range(part.count)]


def rms_before(X: Array, W: Array | Sparse) -> float:
    """The root of the mean of εᵀWε, for an error with the covariance X."""
    return float(np.sqrt(max((W * X).sum(), 0)))


def rms_after(
    X: Array, W: Array | Sparse, C: Array, R: Array, hearing: list[tuple[Array, Array]]
) -> float:
    """The same after the reading. `hearing` has each estimator's slots and sensors."""
    cross, M = X @ C.T, np.zeros(C.T.shape)
    innovations = C @ cross + R
    for slots, sensors in hearing:
        M[slots] = update_gain(cross[slots], innovations, sensors)
    F = np.eye(len(X)) - M @ C  # Joseph's form loses no digits to a precise sensor.
    return rms_before(F @ X @ F.T + M @ R @ M.T, W)


def rms_errors(design: Design) -> tuple[float | None, float | None]:
    """A design's RMS error before and after the reading; None where there is none.

    The counts c and the reference (γ₀, ω₀) belong to the level, and have no part in it. Nor
    has a leak. With slow sensors it is the mean over their cycle.
    """
    if not design.network.ideal:
        moments = Moments.of(design)
        return (rms_before(moments.X.mean(axis=0), design.W) if moments else None), None
    system, network = design.error_system, design.network
    Q = system.B_v @ system.B_v.T + system.B_eta @ system.B_eta.T
    if design.unlinked or (X := lyapunov(system.A.toarray(), Q.toarray(), system.time)) is None:
        return None, None
    if network.plant.period is None:
        return rms_before(X, design.W), None
    C, R = Wiring.of(network).C.toarray(), network.plant.R.toarray()
    return rms_before(X, design.W), rms_after(X, design.W, C, R, hearing_of(network))
