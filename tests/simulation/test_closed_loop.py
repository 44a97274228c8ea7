"""Controllers in closed loop, beside loops that are written here."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from controllers import controller, played, within
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import coopexp as cx
from coopexp.analysis.sampled_stability import limits, loop_rate
from coopexp.simulation import signals
from coopexp.simulation.closed import baselines

POINT = {"x1": 3, "u1": 1, "u3": 4, "y1": 3}
LOW, HIGH = np.array([-0.2, -np.inf]), np.array([0.5, 0.1])  # As deviations.
HOLD, COUNT, START = 0.4, 10, [2.0, -1.0, 1.0]


def limited(period, **case):
    return within(controller(period, operating_point=POINT, **case), [0.8, 1.5], [-np.inf, 0.1])


def excited(seed):
    v, eta, known = np.random.default_rng(seed).standard_normal((3, COUNT + 1, 3))
    sources = {"disturbance": v, "noise": eta, "input": known}
    sources = {key: played(rows, HOLD) for key, rows in sources.items()}
    return cx.Scenario(HOLD * COUNT, HOLD, START, **sources), (v, eta, known)


def observer(design, x, estimate, v, eta, known):
    """The next values or the rates of one observer with the same gains, and u."""
    plant, law = design.network.plant, design.feedback
    estimate = x if law.full_state else estimate
    u = np.r_[np.clip(-(law.F @ estimate)[:2], LOW, HIGH), known[2]]
    corrected = plant.A @ estimate + plant.Bu @ u + design.L @ (plant.C @ (x - estimate) + eta)
    return plant.A @ x + plant.Bu @ u + plant.B @ v, corrected, u


@settings(max_examples=4)
@given(st.integers(0, 99), st.booleans())
def test_a_discrete_loop_is_an_observer_that_is_told_the_clipped_commands(seed, full_state):
    design, (scenario, inputs) = limited(HOLD, full_state=full_state), excited(seed)
    found, x, estimate, cost, clipped = cx.simulate(design, scenario), START, np.zeros(3), 0, 0
    for k in range(COUNT):
        after, estimate, u = observer(design, np.array(x), estimate, *(s[k] for s in inputs))
        assert found.x[k] == pytest.approx(x) and found.u[k] == pytest.approx(u)
        cost += np.dot(x, x) + u[:2] @ u[:2]
        x, clipped = after, clipped + (np.isclose(u[:2], LOW) | np.isclose(u[:2], HIGH)).any()
    assert found.cost == pytest.approx(cost) and found.saturation == clipped / COUNT > 0
    assert found.error[-1] == pytest.approx((not full_state) * (x - estimate))


@pytest.mark.parametrize("full_state", [False, True])
def test_a_continuous_loop_agrees_with_an_integrator(full_state):
    design, (scenario, inputs) = limited(None, full_state=full_state), excited(0)
    found, w, clipped = cx.simulate(design, scenario), np.r_[START, np.zeros(5)], []

    def rates(t, w, *held):
        dx, change, u = observer(design, w[:3], w[3:6], *held)
        error = (not full_state) * (w[:3] - w[3:6])
        return np.r_[dx, change, w[:3] @ w[:3] + u[:2] @ u[:2], error @ error]

    for k in range(COUNT):
        held, times = [s[k] for s in inputs], np.linspace(0, HOLD, 41)
        path = solve_ivp(rates, (0, HOLD), w, t_eval=times, args=held, rtol=1e-9, atol=1e-9).y.T
        wanted = -(path[1:, :3] if full_state else path[1:, 3:6]) @ design.feedback.F[:2].T
        w, clipped = path[-1], [*clipped, *((wanted < LOW) | (wanted > HIGH)).any(axis=1)]
        assert found.x[k + 1] == pytest.approx(w[:3], abs=1e-6)
    assert (found.cost, found.error_energy) == pytest.approx(w[6:], rel=1e-6)
    assert 0 < found.saturation == pytest.approx(np.mean(clipped), abs=0.02)

    deployed = cx.deploy(design, cx.Deployment(period=0.004), scenario)
    assert deployed.x == pytest.approx(found.x, abs=0.05)
    assert deployed.cost == pytest.approx(found.cost, rel=0.02)


@pytest.mark.parametrize(
    "case", [{}, {"period": 0.2}, {"period": 0.2, "channel": cx.Channel(0.2, 0.2)}], ids=str
)
def test_an_actuators_bias_leaves_no_offset(case):
    found = cx.simulate(
        controller(biases={"u1": 0.3}, **case), cx.Scenario(150, 50, {"bias_u1": 2})
    )
    assert found.x[-1] == pytest.approx([0, 0, 0, 2], abs=1e-3)
    assert found.u[-1] == pytest.approx([-2, 0, 0], abs=1e-3)


@pytest.mark.parametrize("period", [None, 0.2])
def test_the_worst_noise_brings_the_cost_near_its_bound(period, caplog):
    design = cx.control(controller(period).network.plant, actuators=["u1", "u2"], within=1)
    worst = cx.Scenario(100, 1, "zero", signals.worst, signals.worst)
    found = cx.simulate(design, worst)
    assert 0.8 * found.cost_bound < found.cost <= found.cost_bound and not caplog.text

    assert cx.simulate(design, replace(worst, horizon=5, input=signals.pulse)).cost_bound is None
    tight = cx.simulate(within(design, [-0.1, 0.1], [-0.1, 0.1]), replace(worst, horizon=5))
    assert tight.cost_bound is None and "at its limit" in caplog.text
    claim = replace(design.control_certificate, gamma=0.1, omega=0.1)
    with pytest.raises(cx.Failed, match="exceeds its bound"):
        cx.simulate(replace(design, control_certificate=claim), replace(worst, horizon=20))


@pytest.mark.parametrize("period", [None, 0.2])
def test_the_other_loops_have_the_same_start_and_noise(period):
    design = limited(period)  # Its gains are those of LQG.
    scenario = cx.Scenario(2, 0.2, disturbance=signals.white, noise=signals.white)
    assert baselines(design, scenario)["central"].x == pytest.approx(
        cx.simulate(design, scenario).x, abs=1e-6
    )
    times, x, u = baselines(design, cx.Scenario(2, 1))["open"]
    assert x[-1] == pytest.approx(la.expm(controller().network.plant.A.toarray() * 2) @ x[0])
    assert times[-1] == 2 and not u.any()


def test_a_plant_that_the_limits_cannot_hold_is_said_to_run_away(caplog):
    design = cx.control(cx.plants.inline([[1]], [1], [1], Bu=[1]), limits=[-1, 1])
    assert abs(cx.simulate(design, cx.Scenario(x0=[0.2])).x[-1]) < 1e-3
    assert "runs away" not in caplog.text
    assert cx.simulate(design, cx.Scenario(x0=[2])).saturation > 0.9 and "runs away" in caplog.text
    with pytest.raises(cx.InputError, match="sets them all"):
        cx.simulate(design, cx.Scenario(input=signals.sine))


def test_the_limits_of_a_deployment_are_those_of_the_closed_loop():
    """For ẋ = x + u with u = −f x held, x⁺ = −x at e^T = (f + 1) / (f − 1)."""
    design = cx.control(cx.plants.inline([[1]], [1], [1], Bu=[1]), feedback="state", within=1)
    f = 1 + np.sqrt(2)
    assert limits(design, 0.1, 10).period == pytest.approx(np.log((f + 1) / (f - 1)), rel=1e-3)


@pytest.mark.parametrize("lag", [0, 3])
def test_the_growth_rate_is_that_of_the_deployed_loop(lag):
    design, late = controller(0.2), cx.Deployment(delay=0.2 * lag)
    size = la.norm(cx.deploy(design, late, cx.Scenario(200, 100, START)).x, axis=1)
    assert np.log(size[2] / size[1]) / 100 == pytest.approx(
        loop_rate(design, 0.2, lag).value, abs=0.02
    )
