"""A controller in closed loop: its simulation, the bound on its cost, and loops to compare with."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coopexp.analysis.certificate import noise_supply
from coopexp.analysis.closed_loop import central_controller
from coopexp.analysis.design import Design
from coopexp.errors import Failed
from coopexp.estimator.feedback import input_biases
from coopexp.simulation.clipped import clipped
from coopexp.simulation.deployed import Deployment, note_saturation, sampled
from coopexp.simulation.result import Response, Simulation
from coopexp.simulation.scenario import Scenario, Timeline
from coopexp.simulation.signals import Signal


def closed_loop(design: Design, scenario: Scenario) -> Simulation:
    """Simulate under a fitted scenario, and check the cost where the certificate bounds it."""
    result = _simulated(design, scenario, scenario.inputs(design))
    note_saturation(result)
    if (bound := None if result.saturation else _cost_bound(design, scenario, result)) is None:
        return result
    expected = design.network.random
    if not (expected or (result.cost or 0) <= bound * (1 + 1e-6)):
        raise Failed(f"The closed loop's cost {result.cost:.6g} exceeds its bound {bound:.6g}.")
    return replace(result, cost_bound=bound, expected=expected)


def baselines(design: Design, scenario: Scenario) -> dict[str, Response]:
    """From the same start and on the same signals: the `open` loop, and the `central` controller.

    That is LQG or LQR, with the same limits, and with every reading at once.
    """
    assert design.feedback is not None
    scenario, law = scenario.fitted(design), design.feedback
    idle = replace(law, F=0 * law.F, limits=np.tile([-np.inf, np.inf], (len(law.R), 1)))
    loops = {"open": replace(design, feedback=idle), "central": central_controller(design)}
    return {
        name: _simulated(loop, scenario, scenario.inputs(design)).response
        for name, loop in loops.items()
        if loop
    }


def _simulated(design: Design, scenario: Scenario, inputs: tuple[Signal, ...]) -> Simulation:
    if not design.network.plant.period:
        return clipped(design, scenario, inputs)
    deployment = Deployment().on(design.network)
    deployment.validate(design.network, scenario)
    return sampled(design, deployment, scenario, inputs)


def _cost_bound(design: Design, scenario: Scenario, result: Simulation) -> float | None:
    """ω² ∫|v|² + γ² ∫|η|² + e(0)ᵀ P e(0). None if a known input or a load acts as well."""
    claim, plant, known = design.control_certificate, design.network.plant, design.network.sites < 0
    if claim is None or (result.x @ input_biases(plant)[known].T).any():
        return None
    prices = noise_supply(design, claim.gamma, claim.omega)
    start = design.closed_loop.H @ result.x[0]
    bound = start @ claim.P[: len(start), : len(start)] @ start
    for h, (v, eta, u) in Timeline(result.times, scenario.inputs(design)):
        if u[known].any():
            return None
        bound += h / (plant.period or 1) * prices @ np.concatenate([v, eta]) ** 2
    return float(bound)
