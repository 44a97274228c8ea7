"""A horizon that suits a design's own time scale."""

from __future__ import annotations

import numpy as np

from coopexp.analysis import closed_loop
from coopexp.analysis.design import Design
from coopexp.analysis.sampled_stability import mean_rate
from coopexp.numerics.limits import MAX_DENSE
from coopexp.numerics.spectrum import rates, rightmost
from coopexp.simulation.signals import round_down

ON_CHANNEL = 10_000  # Samples that take about a second, one at a time.
IN_LOOP = 2_000  # And those of a closed loop, which a run simulates three times.


def natural_horizon(design: Design) -> float:
    """Five time constants of the slowest error, or less where an unstable plant would run away."""
    plant, system, alpha = design.network.plant, design.error_system, design.alpha
    if design.feedback:  # Ten of the closed loop's, to show what is left after the start too.
        horizon = 20 / max(closed_loop.decay_rate(design), alpha)
        return max(
            round_down(min(2 * horizon, IN_LOOP * (plant.period or np.inf))),
            100 * (plant.period or 0),
        )
    if design.network.ideal:
        slowest = -rightmost(system.A, MAX_DENSE, alpha, plant.time)[0].real
    else:
        slowest = max(-mean_rate(design).value, 5 / (ON_CHANNEL * (plant.period or 1)))
    horizon = 5 / max(slowest, alpha / 2)
    if sum(system.B_v.shape) + system.B_eta.shape[1] > MAX_DENSE:
        # The sparse steps have to follow the fast modes.
        horizon = min(horizon, 5000 / rates(system.drift, alpha, 1, plant.time)[-1])
    if plant.n <= 10 * MAX_DENSE:
        growth = rightmost(plant.A, MAX_DENSE, alpha, plant.time)[0].real
        horizon = min(horizon, 5 / growth) if growth > 0 else horizon
    return max(round_down(1.5 * horizon), 20 * (plant.period or 0))
