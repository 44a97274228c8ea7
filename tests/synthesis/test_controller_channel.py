"""`cx.control` on a channel, against the estimators as they run."""

from dataclasses import replace

import numpy as np
import pytest

import coopexp as cx
from coopexp.analysis.closed_loop import control_rms, decay_rate
from coopexp.estimator.running import Running

# The states are not in the order of their estimators.
PARTS = {"a": {"states": [1], "sensors": [1]}, "b": {"states": [0], "sensors": [0]}}


def pair(**more):
    A, Bu = [[0.5, 1], [-1, 0.2]], [[1, 0], [0.5, 1]]
    more |= {"subsystems": PARTS, "period": 0.2, "sample_time": 0}
    return cx.plants.inline(A, np.eye(2), np.eye(2), Bu=Bu, **more)


def simulated_rms(design, steps=10_000):
    plant, estimators, rng = design.network.plant, design.estimators, np.random.default_rng(0)
    A, B, C, Bu = (M.toarray() for M in (plant.A, plant.B, plant.C, plant.Bu))
    running, x, total = Running(estimators, estimators.delay), np.zeros(plant.n), 0.0
    known, packet = design.feedback.full_state, estimators.packet
    for k in range(steps):
        arrives = (rng.random(len(packet)) >= design.network.channel.loss)[packet]
        u = running.command(np.zeros(2), arrives, x if known else None)
        y = C @ x + rng.standard_normal(len(C)) * (not known)
        running.step(u, y, plant.readings.due(k), arrives)
        acting = u + np.pad(x[2:], (0, 4 - plant.n))  # With the bias of u1.
        total += x[:2] @ x[:2] + acting @ acting
        x = A @ x + Bu @ u + B @ rng.standard_normal(B.shape[1])
    return (total / steps) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "keys"),
    [
        (pair(biases={"u1": 0.2}), {"delay": 0.4, "loss": 0.2}),
        (pair(every={"y1": 3}), {}),
        (pair(), {"delay": 0.2, "loss": 0.3, "feedback": "state"}),
    ],
)
def test_the_certified_loop_has_the_rms_of_a_simulation(plant, keys, untimed):
    design = cx.control(plant, within=1.3, **keys)
    figures = cx.evaluate(design)
    assert cx.check(design) and not design.network.ideal
    assert figures.lqg_rms < figures.control_rms <= 1.3 * figures.lqg_rms
    assert simulated_rms(design) == pytest.approx(figures.control_rms, rel=0.03)


def remote():
    """The actuator of an unstable state stands with another estimator."""
    return cx.plants.inline(
        [[1.1, 0], [0, 0.5]],
        np.eye(2),
        np.eye(2),
        Bu=[1, 0],
        subsystems=PARTS,
        actuators={"u1": "a"},
        sample_time=1,
        period="model",
    )


def test_a_feedback_that_the_losses_make_unstable_is_detuned():
    keys = {"feedback": "state", "input_weight": 1e-2}
    ideal, design = cx.control(remote(), **keys), cx.control(remote(), loss=0.5, **keys)
    assert decay_rate(replace(design, feedback=ideal.feedback)) < 0
    assert cx.check(design) and control_rms(design) < np.inf


def test_losses_that_no_feedback_bears_are_refused():
    with pytest.raises(cx.Failed, match=r"no controller.*`loss`"):
        cx.control(remote(), feedback="state", loss=0.9)
