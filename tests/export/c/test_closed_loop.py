"""The compiled C around a plant that is written here, beside the simulation and `control_rms`."""

import numpy as np
import pytest
from controllers import controller, played, within

import coopexp as cx
from coopexp.analysis.closed_loop import control_rms
from coopexp.estimator.losses import Losses

PERIOD, SEED = 0.2, 3
POINT = {"x1": 3, "x3": -2, "u1": 1, "u3": 4, "y1": 3, "y3": -2}
CASES = {
    "perfect": {},
    "loss": {"channel": cx.Channel(0, 0.3)},
    "delay, loss and a slow sensor": {"channel": cx.Channel(0.4, 0.2), "every": [1, 2, 1]},
}


def around_the_plant(design, library, x, v, eta, lost):
    """x and u at each sample, as deviations. `lost` has a row for each sample, by packet."""
    plant, net, rows = design.network.plant, np.zeros(10**5, np.uint8), []
    A, B, C, Bu, D = (M.toarray() for M in (plant.A, plant.B, plant.C, plant.Bu, plant.D))
    (_, u_op, y_op), pushes, noise = plant.offsets, v @ B.T, eta * plant.noise
    noise[np.arange(len(v))[:, None] % plant.readings.every > 0] = np.nan
    u, y = u_op.copy(), y_op.copy()
    network, inputs, readings = net.ctypes, u.ctypes, y.ctypes
    library.coop_network_init(network)
    for k in range(len(v)):
        net[: lost.shape[1]] = lost[k]  # The first member of the struct.
        library.coop_network_command(network, inputs)
        y[:] = y_op + C @ x + D @ (applied := u - u_op) + noise[k]
        library.coop_network_step(network, inputs, readings)
        rows.append((x, applied))
        x = A @ x + Bu @ applied + pushes[k]
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize("case", CASES)
def test_the_c_closes_the_loop_as_the_simulation_does(case, compiled):
    design = within(controller(PERIOD, operating_point=POINT, **CASES[case]), [0, 1.5], [-1, 0.3])
    record, start = design.estimators, np.array([2.0, -1, 1])
    v, eta = np.random.default_rng(0).standard_normal((2, 200, 3))
    scenario = cx.Scenario(
        200 * PERIOD, PERIOD, start, played(v, PERIOD), played(eta, PERIOD), SEED
    )
    simulated = cx.simulate(design, scenario)

    arrives = Losses(record, design.network.channel.loss, SEED).arrives(np.arange(200))
    lost = ~arrives[:, np.unique(record.packet, return_index=True)[1]]
    x, u = around_the_plant(design, compiled(design).library(), start, v, eta, lost)
    assert 0 < simulated.saturation < 0.9
    assert np.c_[x, u] == pytest.approx(np.c_[simulated.x, simulated.u][:-1], abs=1e-9, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_long_run_of_the_c_has_the_stated_rms(case, compiled):
    design, rng = controller(PERIOD, **CASES[case]), np.random.default_rng(1)
    v, eta = rng.standard_normal((2, 50_000, 3))
    lost = rng.random((len(v), design.estimators.packet.max() + 1)) < design.network.channel.loss
    x, u = around_the_plant(design, compiled(design).library(), np.zeros(3), v, eta, lost)
    rms = np.sqrt(np.mean(x**2 @ design.feedback.Q + u**2 @ design.feedback.R))
    assert rms == pytest.approx(control_rms(design), rel=0.03)
