"""The plant and the error system as they are certified: with perfect links, or on their channel.

The error ε is simulated, not the estimate: if the plant is unstable, x − x̂ loses all its digits.
"""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import scipy.sparse as sp

from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.numerics.arrays import Array, diagonal, tidy
from coopexp.parameters import SCENARIO
from coopexp.simulation.channel import ChannelStepper
from coopexp.simulation.closed import closed_loop
from coopexp.simulation.guarantee import guarantee
from coopexp.simulation.result import Simulation
from coopexp.simulation.scenario import Scenario, Timeline
from coopexp.simulation.stepping import stepper

log = logging.getLogger(__name__)


def simulate(design: Design, scenario: Scenario | None = None) -> Simulation:
    """Simulate a design as it is certified, and check the error energy against its bound.

    The result has `times`, and for each a row of the true state `x` and of the `error` of every
    held copy; also `error_norm`, its certified `envelope`, `error_energy` and `energy_bound`.
    A design for a channel runs on that, with losses drawn from the scenario's seed.

    A controller runs in closed loop, within its limits. The result then has the inputs `u`, the
    `cost` ∫ |z|² with its `cost_bound`, and `saturation`, the share of the time at a limit.
    """
    scenario = (scenario or Scenario()).fitted(design)
    plant, part = design.network.plant, design.network.partition
    scenario.validate(part)
    if design.feedback:
        return closed_loop(design, scenario)
    times, x = scenario.times, scenario.initial_state(plant)
    timeline = Timeline(times, scenario.inputs(design))
    timing = len(set(timeline.lengths)), plant.period
    plant_steps = stepper(plant.A, sp.hstack([plant.B, plant.Bu], "csr"), None, *timing)
    error_steps, start, along = _error_stepper(design, x, scenario, timing)
    z = np.r_[start, x] if along else start

    states, errors = np.empty((len(times), plant.n)), np.empty((len(times), part.size))
    states[0], errors[0] = x, z[: part.size]
    row = dict(zip(timeline.index(times).tolist(), range(len(times)), strict=True))
    supply, effort = np.empty((2, len(timeline.lengths)))
    prices = design.error_system.attenuations(design.gamma, design.omega) ** 2
    with np.errstate(over="ignore", invalid="ignore"):
        for k, (h, (v, eta, u)) in enumerate(timeline):
            x = plant_steps.advance(x, np.concatenate([v, u]), h)
            z = error_steps.advance(z, np.concatenate([v, eta, u] if along else [v, eta]), h)
            supply[k], effort[k] = prices @ np.concatenate([v, eta]) ** 2, u @ u
            if k + 1 in row:
                states[row[k + 1]], errors[row[k + 1]] = x, z[: part.size]
                log.info("t = %g of %g", times[row[k + 1]], times[-1])
        energy = error_steps.energy()
        energies = np.bincount(part.estimator, energy[: part.size], part.count)
    if not np.isfinite(states).all():
        log.warning(f"The plant's state overflows. Shorten {SCENARIO.horizon} to see it.")
    if design.certificate is None:
        return Simulation(times, states, errors, energies)

    leaking = energy[len(start) :].sum(), effort @ timeline.lengths / (plant.period or 1)
    bound, envelope = guarantee(design, start, supply, timeline.lengths, leaking)
    if not np.isfinite(bound) and design.leak:  # The state has overflowed.
        return Simulation(times, states, errors, energies)
    expected = design.network.random
    if not (expected or energies.sum() <= bound * (1 + 1e-6)):
        raise Failed(f"The error energy {energies.sum():.6g} exceeds its bound {bound:.6g}.")
    envelope = envelope[timeline.index(times)]
    return Simulation(times, states, errors, energies, bound, envelope, expected)


def _error_stepper(
    design: Design, x: Array, scenario: Scenario, timing: tuple[int, float | None]
) -> tuple[Any, Array, bool]:
    """The stepper and the error's start, and whether x and u come along, as they may drive it."""
    plant, system = design.network.plant, design.error_system
    weights = tidy(diagonal(design.state_weights * (0 < design.leak < np.inf)))
    if not design.network.ideal:
        W = sp.block_diag([design.random_system.weight(design.W), weights], "csr")
        return ChannelStepper(design, W, scenario), design.random_system.H @ x, True
    A, B, W = system.A, sp.hstack([system.B_v, system.B_eta], "csr"), design.W
    if along := bool(system.B_x.nnz):
        A = sp.block_array([[A, system.B_x], [None, plant.A]], format="csr")
        B = sp.block_array(
            [[system.B_v, system.B_eta, None], [plant.B, None, plant.Bu]], format="csr"
        )
        W = sp.block_diag([W, weights], "csr")
    return stepper(A, B, W, *timing), design.network.partition.S @ x, along
