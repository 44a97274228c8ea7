"""The closed loop that the check sees, against the textbook's and the running estimators."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from controllers import MODEL, A, controller

import coopexp as cx
from coopexp.analysis.random_gain import Gain
from coopexp.estimator.running import Running


def variance(design):
    system = design.closed_loop
    sizes = np.ones(design.network.plant.B.shape[1] + 3)
    dense = system.dense("noise", sizes, np.ones(system.size))[0]
    W = system.weight(sp.eye_array(system.output.shape[0], format="csr")).toarray()
    if design.network.plant.period:
        return np.vdot(W, dense.steady(dense.forcing()).mean(axis=0))
    drift = dense.F[0] - np.eye(system.size)
    return np.vdot(W, la.solve_continuous_lyapunov(drift, -dense.forcing()[0]))


@pytest.mark.parametrize("full_state", [False, True])
def test_with_perfect_links_it_has_the_cost_of_lqg(full_state):
    design = controller(full_state=full_state)
    counts, b = design.network.links.counts(), np.array(MODEL["Bu"])[:, :2]
    assert (counts["control"], counts["command"]) == (4, 1 + (not full_state))
    S, F = la.solve_continuous_are(A, b, np.eye(3), np.eye(2)), design.feedback.F.toarray()
    X = la.solve_continuous_are(A.T, design.network.plant.C.toarray().T, np.eye(3), np.eye(3))
    assert variance(design) == pytest.approx(np.trace(S) + (not full_state) * np.trace(F @ X @ F.T))


@pytest.mark.parametrize(
    ("channel", "more"),
    [
        (cx.Channel(0, 0.3), {}),
        (cx.Channel(0.4, 0.2), {"every": [1, 2, 1]}),
        (cx.Channel(0.2, 0.3), {"full_state": True}),
    ],
)
def test_on_a_channel_it_has_the_variance_of_the_running_estimators(channel, more):
    design, rng = controller(0.2, channel, **more), np.random.default_rng(0)
    plant, law, estimators = design.network.plant, design.feedback, design.estimators
    Ap, B, C, Bu, D = (M.toarray() for M in (plant.A, plant.B, plant.C, plant.Bu, plant.D))
    running, x, costs = Running(estimators, estimators.delay), np.zeros(3), []
    for k in range(8000):
        arrives = (rng.random(len(estimators.packet)) >= channel.loss)[estimators.packet]
        u = running.command(np.zeros(3), arrives, x if law.full_state else None)
        y = C @ x + D @ u + rng.standard_normal(3) * (not law.full_state)
        running.step(u, y, plant.readings.due(k), arrives)
        costs.append(x @ x + u @ u)
        x = Ap @ x + Bu @ u + B @ rng.standard_normal(3)
    assert np.mean(costs) ** 0.5 == pytest.approx(variance(design) ** 0.5, rel=0.03)


@pytest.mark.parametrize("channel", [None, cx.Channel(0.4, 0.2)])
def test_a_bias_drops_out_if_its_estimate_is_subtracted(channel):
    design = controller(0.2, channel, biases=["u1"])
    system = design.closed_loop
    assert not system.driven_by("x") and not system.output[:, system.columns["x"]].nnz
    blind = replace(design.feedback, F=design.feedback.F @ sp.diags_array([1.0, 1, 1, 0]))
    assert replace(design, feedback=blind).closed_loop.driven_by("x")


@pytest.mark.parametrize("channel", [None, cx.Channel(0.2, 0.2)])
def test_the_check_holds_the_closed_loop_to_its_level(channel):
    design = controller(0.2, channel, full_state=True)
    assert "no certificate" in cx.check(design).reason
    gain = Gain.of(design, "noise", np.ones(6), design.alpha, closed=True)
    t, solution = next(iter(gain.least(1e-3, 1e-3).items()))
    claim = cx.Certificate(gain.proof(solution), 1.001 * t, 1.001 * t)
    design = replace(design, control_certificate=claim)
    assert cx.check(design)
    lowered = replace(design, control_certificate=replace(claim, omega=0.99 * t))
    assert "closed loop" in cx.check(lowered).reason
    unset = replace(design.feedback, F=design.feedback.F + sp.eye_array(3, format="csr"))
    assert "does not reach its actuator" in cx.check(replace(design, feedback=unset)).reason
