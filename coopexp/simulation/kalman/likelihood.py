"""The likelihood of a log, and its gradient in the logarithms of the noise sizes."""

from __future__ import annotations

import numpy as np

from coopexp.numerics.arrays import Array
from coopexp.simulation.kalman.system import Belief, System


def resized(system: System, logs: Array) -> System:
    """With each sensor's noise, and then each disturbance, multiplied by e^log."""
    r, s = np.split(np.exp(logs), [len(system.noise)])
    Q = np.tensordot(system.step.Q, s**2, (1, 0))[:, None]
    return system._replace(noise=system.noise * r, step=system.step._replace(Q=Q))


def likelihood(system: System, start: Belief, logs: Array) -> float:
    """log p(y), for a system whose Q has a part for each disturbance."""
    sized = resized(system, logs)
    return _total(sized, sized.filtered(start).loglikelihood)


def score(system: System, start: Belief, logs: Array) -> tuple[float, Array]:
    """log p(y) and its gradient, from one pass of the smoother (Koopman and Shephard, 1992).

        ∂/∂log rₖ = Σₜ E[ηₖ² | y] − 1          ∂/∂log sⱼ = Σₜ tr (ρₜ ρₜᵀ − Nₜ) sⱼ² Qⱼ

    ρ is the smoother's weighted sum of the later innovations, and N its covariance.
    """
    sized = resized(system, logs)
    passed, back = sized.smoothed(start, "disturbance", "disturbance_cov")
    eta = np.asarray(back.smoothed_measurement_disturbance).T
    variance = np.asarray(back.smoothed_measurement_disturbance_cov).diagonal()
    of_noise = np.nansum(sized.by_sensor(eta**2 + variance - 1), axis=0)
    rho = np.asarray(back.scaled_smoothed_estimator).T[1:]
    N = np.asarray(back.scaled_smoothed_estimator_cov).T[1:]
    if len(Q := system.step.Q) == 1:
        M = (rho.T @ rho - N.sum(axis=0))[None]
    else:
        M = np.zeros_like(Q[:, 0])
        np.add.at(M, system.which, rho[:, :, None] * rho[:, None] - N)
    of_disturbances = np.einsum("hab,hjab->j", M, Q) * np.exp(2 * logs[len(of_noise) :])
    return _total(sized, passed.loglikelihood), np.r_[of_noise, of_disturbances]


def _total(system: System, by_row: Array) -> float:
    """statsmodels has seen the readings over their noise, so its density is per that unit."""
    return float(np.sum(by_row) - np.isfinite(system.y).sum(axis=0) @ np.log(system.noise))
