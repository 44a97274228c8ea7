"""Whether exported steps are stable, where no certificate says so."""

from __future__ import annotations

import logging

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.analysis.sampled_stability import growth_rate
from coopexp.estimator.feedback import biases
from coopexp.estimator.loop import Loop
from coopexp.estimator.record import Estimators, unit_blocks
from coopexp.numerics.figure import Figure
from coopexp.parameters import PIPELINE, PLANT

log = logging.getLogger(__name__)


def checked_rate(design: Design, period: float) -> Figure | None:
    """The growth rate of the network, or of a controller's closed loop; None if it is certified.

    It gives notice unless that is stable.
    """
    record = design.estimators.held(period)
    if design.network.plant.period and (design.certificate or design.control_certificate):
        return None
    if design.feedback:
        rate, what, hint = _closed_loop_rate(record, period), "closed loop", ""
    else:
        rate, what = growth_rate(design, period, record.delay), "network of estimators"
        hint = f", and {PIPELINE('deploy')} looks for the longest stable period of this one"
    if not rate.below(0):
        verdict = "unstable" if rate.at_least(0) else "too large to tell if it is stable"
        log.warning(
            f"At a period of {period:g} the {what} is {verdict}: its growth rate is {rate:.3g}. "
            f"A design that is certified with {PLANT.period(period)} is stable{hint}."
        )
    return rate


def _closed_loop_rate(record: Estimators, period: float) -> Figure:
    """With the commands held, and while no limit is reached. It is dense, as their design is."""
    plant, loop = record.network.plant, Loop(record, record.delay)
    moving, plant = np.flatnonzero(~biases(plant)), plant if plant.period else plant.sampled(period)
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
