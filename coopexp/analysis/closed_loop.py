"""What a controller achieves in closed loop, from the equations that its estimators run."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from coopexp.analysis import random_gain
from coopexp.analysis.design import Design
from coopexp.analysis.lqg import lqg
from coopexp.estimator.feedback import biases
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators, unit_blocks
from coopexp.numerics.arrays import Array, Sparse, entries
from coopexp.numerics.figure import Figure
from coopexp.numerics.riccati import lyapunov


def matrices(design: Design) -> tuple[Sparse, Sparse, Sparse]:
    """With perfect links: the closed loop's A, its B for (v, η), and the weight that gives |z|²."""
    loop, time = design.closed_loop, design.network.plant.time
    drift, B = (loop.drift[0][:, loop.columns[part]] for part in ("e", "noise"))
    W = loop.weight(sp.eye_array(loop.output.shape[0], format="csr"))
    return drift - time.drift(sp.csr_array(drift.shape)), B, W


def control_rms(design: Design) -> float | None:
    """The RMS of z under unit white v and η, on the design's channel; None if it is not finite."""
    plant = design.network.plant
    X: Array | None
    if design.network.ideal:
        A, B, W = (M.toarray() for M in matrices(design))
        X = lyapunov(A, B @ B.T, plant.time)
        return None if X is None else float(np.sqrt(abs(np.vdot(W, X))))
    sizes = np.ones(plant.B.shape[1] + len(plant.sensors))
    if not (gain := random_gain.Gain.of(design, "noise", sizes, 0.0, closed=True)):
        return None
    X = gain.system.steady(gain.system.forcing())
    return None if X is None else gain.scale * float(np.sqrt(abs(np.vdot(gain.W, X.mean(axis=0)))))


def decay_rate(design: Design) -> float:
    """The rate α at which the closed loop decays; on a channel, in the mean square."""
    if not design.network.ideal:
        return random_gain.decay_rate(design, closed=True)
    poles = np.linalg.eigvals(matrices(design)[0].toarray())
    return float(design.network.plant.time.decay_rates(poles).min())


def sampled_rate(record: Estimators, delay: int) -> Figure:
    """The growth rate with commands that are held, and messages that take `delay` periods.

    None is lost, and no limit is reached. It is dense, as their design is.
    """
    plant, loop, period = record.network.plant, Loop(record, delay), record.period or 1
    moving = np.flatnonzero(~biases(plant))
    plant = plant if plant.period else plant.sampled(period)
    x, estimates, queue = unit_blocks(plant.n, record.slots, loop.size - record.slots)
    if record.feedback and record.feedback.full_state:
        estimates = record.network.partition.S @ x
    z = sp.vstack([estimates, queue], "csr")
    u = -record.F @ loop.held @ z
    e = plant.C @ x + plant.D @ u - loop.C @ z - loop.D @ u
    step = np.r_[(plant.A @ x + plant.Bu @ u).toarray(), (z + loop.change(z, u, e)).toarray()]
    kept = np.r_[moving, plant.n + np.arange(loop.size)]
    radius = abs(np.linalg.eigvals(step[np.ix_(kept, kept)])).max()
    return Figure(float(np.log(max(radius, np.finfo(float).tiny))) / period)


def central_controller(design: Design) -> Design | None:
    """The LQG or LQR controller for the plant and the weights of this one, with perfect links."""
    law = design.feedback
    return lqg(design.network.plant, law, design.alpha) if law else None


def state_rms(design: Design) -> Array | None:
    """Each state's RMS under that controller. A bias wanders, and gets that of its error."""
    if (central := central_controller(design)) is None:
        return None
    (A, B, _), plant = (M.toarray() for M in matrices(central)), design.network.plant
    if (X := lyapunov(A, B @ B.T, plant.time)) is None:
        return None
    row, state, _ = entries(central.closed_loop.H)
    sizes = np.zeros(plant.n)
    sizes[state] = np.sqrt(abs(X.diagonal()))[row]  # The states come after the errors.
    return sizes


def lqg_rms(design: Design) -> float | None:
    """The `control_rms` of that controller."""
    central = central_controller(design)
    return control_rms(central) if central else None
