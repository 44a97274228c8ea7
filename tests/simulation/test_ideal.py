from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import coopexp as cx
from coopexp.simulation.stepping import DenseStepper, KrylovStepper
from helpers import EXAMPLE, X0, local_rates, public_data

WHITE = {"disturbance": cx.signals.white, "noise": cx.signals.white}


@pytest.mark.parametrize("graph", [cx.graphs.required, cx.graphs.complete])
def test_estimators_that_see_only_their_sensors_and_links_have_these_errors(graph):
    plant = cx.plants.paper(noise=[1, 0.5, 2, 1])
    design = cx.synthesis.multipliers(
        graph(cx.partitions.measured(plant)), cx.Spec(**EXAMPLE, gain_limit=100)
    )
    v, eta = np.array([1.0, -2.0]), np.array([0.3, -0.1, 0.2, 0.5])
    held = partial(cx.signals.pulse, start=0, duration=9)
    scenario = cx.Scenario(3, 0.5, X0, partial(held, size=v), partial(held, size=eta))
    result = cx.simulate(design, scenario)

    def rates(_, z):
        y = plant.C @ z[:9] + plant.noise * eta
        return np.r_[plant.A @ z[:9] + plant.B @ v, local_rates(design, z[9:], y)]

    start = np.r_[X0, np.zeros(10)]
    z = solve_ivp(rates, (0, 3), start, "LSODA", result.times, rtol=1e-10, atol=1e-10).y.T
    assert result.x == pytest.approx(z[:, :9], abs=1e-6)
    assert result.error == pytest.approx(z[:, design.network.partition.state] - z[:, 9:], abs=1e-6)


@pytest.mark.parametrize("limit", [100, None])
@pytest.mark.parametrize("step", [0.01, 7.0])
def test_energy_is_the_lyapunov_integral_whatever_the_step_and_poles(example, limit, step):
    design = cx.synthesis.multipliers(example.network, cx.Spec(**EXAMPLE, gain_limit=limit))
    result = cx.simulate(design, cx.Scenario(horizon=40, step=step, x0=X0))
    gramian = la.solve_continuous_lyapunov(design.error_system.A.toarray().T, -np.eye(10))
    assert result.error_energy == pytest.approx(
        result.error[0] @ gramian @ result.error[0], rel=1e-5
    )


def test_noise_does_not_depend_on_the_output_step(example):
    coarse, fine = (cx.simulate(example, cx.Scenario(step=step, **WHITE)) for step in (2, 0.03))
    assert coarse.energies == pytest.approx(fine.energies, rel=1e-7)
    assert coarse.error[-1] == pytest.approx(fine.error[-1], rel=1e-6)


def test_seeds(example):
    a, b, c = (cx.simulate(example, cx.Scenario(seed=seed, **WHITE)) for seed in (0, 0, 1))
    assert np.array_equal(a.error, b.error)
    assert a.error_energy != c.error_energy


@pytest.mark.parametrize("name", ["none", "white", "sine", "pulse", "worst"])
def test_the_guarantees_hold_for_every_signal(example, name):
    signal = getattr(cx.signals, name)
    result = cx.simulate(example, cx.Scenario(disturbance=signal, noise=signal))
    assert 0 < result.error_energy < result.energy_bound
    assert (result.error_norm <= result.envelope).all()


def test_the_worst_sine_reaches_the_true_level(example):
    worst = cx.signals.worst
    result = cx.simulate(example, cx.Scenario(300, 10, "zero", worst, worst))
    reached = example.level * np.sqrt(result.error_energy / result.energy_bound)
    assert reached == pytest.approx(cx.evaluate(example).true_level, rel=0.01)


@pytest.mark.parametrize("fastest", [5, 1e6])
def test_krylov_steps_equal_dense_ones(fastest):
    rng, n = np.random.default_rng(0), 120
    A = sp.diags_array(
        [-np.geomspace(0.1, fastest, n), [3.0] * (n - 1), [-2.0] * (n - 1)], offsets=[0, 1, -1]
    ).tocsr()
    B, W = sp.csr_array(rng.standard_normal((n, 2))), sp.eye_array(n).tocsr()
    dense, krylov = DenseStepper(A, B, W), KrylovStepper(A, B, W)
    a = b = rng.standard_normal(n)
    for h in (0.1, 0.1, 2.0, 0.003):
        u = rng.standard_normal(2)
        a, b = dense.advance(a, u, h), krylov.advance(b, u, h)
    assert b == pytest.approx(a, abs=1e-7)
    assert krylov.energy() == pytest.approx(dense.energy(), abs=1e-6)


def test_the_plant_follows_the_published_curves(example):
    result = cx.simulate(example, cx.Scenario(x0=X0))
    assert result.x[-1, 2] == pytest.approx(-920.7186, abs=1e-3)
    published = pd.read_csv(public_data("paper/published_trajectories.csv"))
    for (_, state), curve in published.groupby(["estimator", "state"]):
        ours = result.x[:, example.network.plant.states.index(state)]
        assert abs(ours - curve["true"]).max() < 0.07 * np.ptp(curve["true"])
