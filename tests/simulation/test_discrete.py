"""Discrete time, known inputs and links about sensors, against plain recursions."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import coopexp as cx
from coopexp.analysis.sampled_stability import growth_rate, limits
from coopexp.simulation import guarantee, stepping
from helpers import every_link, stepped_apart

X0 = [1.0, -2.0, 0.5, 3.0, -1.0, 2.0]
PULSES = {
    "disturbance": partial(cx.signals.pulse, size=[1, -2], start=0.25, duration=1),
    "noise": partial(cx.signals.pulse, size=0.5, start=1, duration=0.5),
    "input": partial(cx.signals.pulse, size=[3, 1], start=0.5, duration=2),
}


@pytest.mark.parametrize("dense", [400, 0])
def test_a_discrete_simulation_is_the_plain_recursion(dense, monkeypatch):
    monkeypatch.setattr(stepping, "MAX_DENSE", dense)
    design = every_link(0.1)
    plant, part = design.network.plant, design.network.partition
    x, x_hat, errors = np.array(X0), np.zeros(7), []
    for k in range(31):
        errors.append(part.S @ x - x_hat)
        v, eta = np.array([1, -2]) * (3 <= k < 13), 0.5 * (10 <= k < 15)
        u = np.array([3, 1]) * (5 <= k < 25)
        x_hat = stepped_apart(design, x_hat, plant.C @ x + plant.D @ u + plant.noise * eta, u)
        last, x = x, plant.A @ x + plant.B @ v + plant.Bu @ u
    scenario = cx.Scenario(3.0, 0.5, X0, **PULSES)
    for result in (cx.simulate(design, scenario), cx.deploy(design, cx.Deployment(), scenario)):
        assert result.error == pytest.approx(np.array(errors[::5]), abs=1e-12)
        assert result.x[-1] == pytest.approx(last)
        assert result.error_energy == pytest.approx(np.sum(np.square(errors[:-1])))
    result = cx.simulate(design, scenario)
    assert (result.error_norm <= result.envelope).all()


@pytest.mark.parametrize("period", [None, 0.1, 1e-6])
def test_a_known_input_moves_the_state_and_not_the_error(period):
    design = replace(every_link(period), certificate=None)
    still = cx.simulate(design, cx.Scenario(3.0, x0=X0))
    driven = cx.simulate(design, cx.Scenario(3.0, x0=X0, input=cx.signals.sine))
    assert driven.error == pytest.approx(still.error, abs=1e-9)
    assert abs(driven.x - still.x).max() > 0.1


def test_deployed_continuous_estimators_approach_the_ideal_ones():
    design, scenario = every_link(), cx.Scenario(3.0, x0=X0, **PULSES)
    exact = cx.simulate(design, scenario).error
    coarse, fine = (
        abs(cx.deploy(design, cx.Deployment(h), scenario).error - exact).max()
        for h in (0.01, 0.002)
    )
    assert fine < 0.01 and fine == pytest.approx(coarse / 5, rel=0.2)


def test_a_lost_innovation_corrects_nothing():
    plant = cx.Plant.from_matrices(0.9 * np.eye(2), [1, 1], [1, 0], period=1.0)
    network = cx.graphs.required(cx.partitions.own(plant, 2)).with_innovations([1], [0])
    I = sp.eye_array(2, format="csr")
    design = cx.Design(network, sp.csr_array([[0.0], [0.5]]), 0 * I, I, 0.01, (1, 1), None)
    failure = {"link": ["1", "2"], "at": 1}
    result = cx.deploy(design, cx.Deployment(failures=[failure]), cx.Scenario(5.0, 1.0, [1, 0]))
    assert result.error[1:, 1] == pytest.approx(-0.5 * 0.9 ** np.arange(5))


def test_the_delay_margin_counts_both_hops_of_an_innovation():
    plant = cx.Plant.from_matrices(np.diag([0.5, 1.0]), np.eye(2), [1e-3, 1], period=1.0)
    part = cx.partitions.own(plant, 2)
    network = cx.graphs.required(replace(part, reader=np.array([0]))).with_innovations([1], [0])
    I = sp.eye_array(2, format="csr")
    design = cx.Design(network, sp.csr_array([[0.0], [0.2]]), 0 * I, I, 0.01, (1, 1), None)
    # e⁺ = e − k e(−d) is stable while k < 2 sin(π / (4d + 2)): to d = 7, so three periods a hop.
    assert limits(design, 1.0, 100).delay == 3
    assert growth_rate(design, 1.0, 3).below(0) and growth_rate(design, 1.0, 4).at_least(0)


def test_a_discrete_design_runs_at_no_other_period():
    with pytest.raises(cx.InputError, match=r"its own period of 0\.1"):
        cx.deploy(every_link(0.1), cx.Deployment(period=0.05))


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e5])
def test_an_automatic_horizon_follows_the_unit_of_time(unit):
    plant = cx.Plant.from_matrices([[-1 / unit]], [1 / unit], [1])
    design = cx.synthesis.central(
        cx.graphs.required(cx.partitions.own(plant)), cx.Spec(0.01 / unit)
    )
    noise = partial(cx.signals.white, size=1e-3, hold="auto")
    result = cx.simulate(design, cx.Scenario("auto", "auto", [1.0], noise=noise))
    assert len(result.times) == 201 and 0.1 < result.times[-1] / unit < 10
    assert result.error_norm[-1] < 0.1 and result.error_norm[10] > 0.3


def test_the_envelope_of_a_connected_certificate_needs_no_dense_inverse(monkeypatch):
    P = sp.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(300, 300), format="csr")
    exact = guarantee._inverse_norm(P)
    monkeypatch.setattr(guarantee, "MAX_INVERTED", 10)
    assert exact <= guarantee._inverse_norm(P) < 1.05 * exact


def test_an_input_needs_known_inputs(coopexp):
    result = coopexp("run", "input=sine")
    assert result.status == 2 and "plant.Bu" in result.err
