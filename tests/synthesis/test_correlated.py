"""Correlated noise, against SciPy's Riccati solvers with a cross term, and python-control."""

from dataclasses import replace

import control
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la

import coopexp as cx
from coopexp.analysis.bounds import Central
from coopexp.errors import InputError
from helpers import summary


def kalman(A, C, Q, R, N, discrete=True):
    """Kalman's gain and the covariance of its error, where Q and N are those of the states."""
    if discrete:
        X = la.solve_discrete_are(A.T, C.T, Q, R, s=N)
        return (A @ X @ C.T + N) @ np.linalg.inv(C @ X @ C.T + R), X
    X = la.solve_continuous_are(A.T, C.T, Q, R, s=N)
    return (X @ C.T + N) @ np.linalg.inv(R), X


def drawn(seed, period, n=4, m=2, p=3):
    """A stable plant with random R and N, and its matrices."""
    rng = np.random.default_rng(seed)
    A, B, C = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n)))
    A = 0.9 * A / abs(np.linalg.eigvals(A)).max() - (not period) * np.eye(n)
    N, S = rng.standard_normal((m, p)), rng.standard_normal((p, p + 1))
    R = N.T @ N + S @ S.T
    timing = {"sample_time": 1, "period": "model"} if period else {}
    return cx.plants.inline(A, B, C, R=R, N=N, **timing), (A, B, C, R, N)


def tied_chain(period=None):
    """Three masses. Neighbouring sensors share noise, and each feels a force on the next mass."""
    plant = cx.plants.chain(3)
    N = 0.5 * np.roll(np.eye(3), 1, axis=1) - 0.4 * np.eye(3)
    R = N.T @ N + la.toeplitz([1, 0.6, 0])
    parts = {"subsystems": plant.subsystems, "period": period}
    return cx.plants.inline(plant.A, plant.B, plant.C, R=R, N=N, **parts)


def norm_of(design):
    """The H∞ norm from the disturbances and the whitened noise, in multiples of (ω, γ)."""
    plant, system, L = design.network.plant, design.error_system, design.L.toarray()
    pushes = ~plant.shared_noise
    B, Dv = (design.network.partition.S @ plant.B).toarray()[:, pushes], plant.Dv.toarray()
    rest = la.cholesky(plant.R.toarray() - Dv[:, pushes] @ Dv[:, pushes].T, lower=True)
    inputs = np.c_[(B - L @ Dv[:, pushes]) / design.omega, L @ rest / design.gamma]
    A, root = system.A.toarray(), la.sqrtm(design.W.toarray())
    w = np.r_[0, np.geomspace(1e-3, np.pi / plant.period if plant.period else 1e3, 1500)]
    z = np.exp(1j * w * plant.period) if plant.period else 1j * w
    response = root @ np.linalg.solve(z[:, None, None] * np.eye(len(A)) - A, inputs)
    return np.linalg.norm(response, 2, axis=(1, 2)).max()


@pytest.mark.parametrize(
    ("text", "rms", "gain"),
    [
        (
            "{F: [[0.95, 0], [0, 0.9]], H: [[1, 0], [1, 1]], Q: [0.04, 0.04],"
            " R: [[1, 0.95], [0.95, 1]]}",
            0.497,
            [[0.1222, 0.0189], [-0.3736, 0.3881]],
        ),
        ("{A: 0.9, C: 1, G: 0.6, Q: 1, R: 1, N: 1, sample_time: 1}", 0, [[0.6]]),
        ("{A: 0.9, C: 1, K: 0.6, NoiseVariance: 4, sample_time: 1}", 0, [[0.6]]),
        ("{F: [[0.7, 1], [0, 0]], H: [[1, 0]], G: [1, 0.4], Q: 1, R: 0}", 1.077, [[1.1], [0]]),
    ],
    ids=["shared noise", "cross-covariance", "innovation form", "exact sensor"],
)
def test_a_kalman_filter_s_file_gives_kalman_s_gain(tmp_path, text, rms, gain):
    (file := tmp_path / "model.yaml").write_text(text)
    design = cx.design(cx.plants.read(file, covariances=True, period="model"), norm="h2")
    found = cx.evaluate(design)
    assert cx.check(design)
    assert design.L.toarray() == pytest.approx(np.array(gain), abs=3e-4)
    assert found.rms_error == pytest.approx(rms, abs=2e-3)
    assert found.kalman_rms_error == pytest.approx(rms, abs=2e-3)


@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize("seed", range(4))
def test_random_covariances_give_scipy_s_filter(seed, period):
    plant, (A, B, C, R, N) = drawn(seed, period)
    assert plant.R.toarray() == pytest.approx(R)
    assert (plant.B @ plant.Dv.T).toarray() == pytest.approx(B @ N)
    L, X = kalman(A, C, B @ B.T, R, B @ N, period)
    design = cx.design(plant, estimators=1, norm="h2")
    found = cx.evaluate(design)
    assert Central.of(design.network, design.W).gain(0, 1, 1, 0) == pytest.approx(L, abs=1e-6)
    assert found.kalman_rms_error == pytest.approx(np.trace(X) ** 0.5)
    assert found.rms_error == pytest.approx(np.trace(X) ** 0.5, rel=1e-4)
    if period:
        after = np.trace(X - X @ C.T @ np.linalg.solve(C @ X @ C.T + R, C @ X)) ** 0.5
        assert found.kalman_filtered_rms_error == pytest.approx(after)
        assert found.filtered_rms_error == pytest.approx(after, rel=1e-3)


@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize("method", ["central", "sparse"])
def test_the_least_level_is_attained_and_true(method, period):
    network = cx.graphs.required(cx.partitions.own(drawn(7, period)[0], 2))
    spec = cx.Spec(alpha=1e-3, gamma=3.0, omega=0.5, gain_limit=None)
    keys = {"within": 1.01} if method == "sparse" else {}
    design = getattr(cx.synthesis, method)(network, spec, **keys)
    assert 1 <= cx.evaluate(design).excess <= 1.011
    assert 0.98 <= norm_of(design) <= 1


@pytest.mark.parametrize(
    ("method", "period", "keys"),
    [
        ("multipliers", None, {}),
        ("multipliers", 0.3, {}),
        ("joint", None, {}),
        ("paper", None, {"pi": 1.0}),
        ("patches", None, {"size": 1, "halo": 1}),
        ("distributed", None, {}),
    ],
)
def test_the_lmis_prove_the_true_norm(method, period, keys):
    network = cx.graphs.required(cx.partitions.overlap(tied_chain(period)))
    spec = cx.Spec(alpha=0.02, gamma=2.0, counting="plain")
    design = getattr(cx.synthesis, method)(network, spec, **keys)
    assert cx.check(design)
    assert norm_of(design) <= 1
    assert cx.evaluate(design).true_level == pytest.approx(norm_of(design) * design.level, rel=2e-3)


@pytest.mark.parametrize("objective", ["level", "gamma", "omega"])
@pytest.mark.parametrize("method", ["multipliers", "joint", "central"])
def test_for_one_estimator_the_lmis_reach_the_riccati_equation(method, objective):
    network = cx.graphs.required(cx.partitions.single(drawn(3, None)[0]))
    fixed = {"level": (3, 0.5), "gamma": (1, 1.5), "omega": (1.5, 1)}[objective]
    spec = cx.Spec(0.01, gamma=fixed[0], omega=fixed[1], objective=objective, gain_limit=None)
    design = getattr(cx.synthesis, method)(network, spec)
    central = Central.of(network, design.W)
    assert central.level(0.01, (design.gamma, design.omega)) == pytest.approx(1, abs=0.01)


def test_refinement_and_the_baseline_take_it_into_account():
    network = cx.graphs.required(cx.partitions.single(drawn(3, None)[0]))
    spec = cx.Spec(alpha=0.01, gain_limit=None)
    best = cx.synthesis.central(network, spec).level
    assert cx.evaluate(cx.synthesis.decentralized(network, spec)).true_level <= 1.01 * best
    assert cx.synthesis.refine(network, spec, seconds=1).level <= 1.01 * best


def test_the_check_catches_a_design_that_ignores_it():
    plant = tied_chain()
    blind, network = (
        cx.graphs.required(cx.partitions.own(x)) for x in (replace(plant, Dv=None), plant)
    )
    design = cx.synthesis.sparse(blind, cx.Spec(alpha=0.02))
    assert cx.check(design)
    assert not cx.check(
        replace(design, network=replace(design.network, partition=network.partition))
    )


def test_a_log_gets_kalman_s_estimate_after_the_reading_and_its_error_bars():
    plant, (A, B, C, R, N) = drawn(2, 1)
    L, X = kalman(A, C, B @ B.T, R, B @ N)
    M = X @ C.T @ np.linalg.inv(C @ X @ C.T + R)
    readings, x, wanted = np.random.default_rng(0).standard_normal((60, 3)), np.zeros(4), []
    for y in readings:
        wanted.append(x + M @ (y - C @ x))
        x = A @ x + L @ (y - C @ x)
    log = pd.DataFrame(readings, columns=plant.sensors).assign(time=np.arange(60))
    design = cx.design(plant, estimators=1, norm="h2")
    found = cx.estimate(design, log, estimate="filtered", start=[0] * 4, std=True).states
    assert found[list(plant.states)].to_numpy() == pytest.approx(np.array(wanted), abs=2e-3)
    bars = found[[f"{name}_std" for name in plant.states]].to_numpy()[-1]
    assert bars == pytest.approx(np.diag(X - M @ C @ X) ** 0.5, rel=1e-3)


def test_a_run_keeps_it(coopexp):
    given = "plant=inline plant.A=-1 plant.C=[[1],[1]] plant.R=[[3,1],[1,2]] plant.N=[1,0]"
    assert coopexp("run", "pipeline=design", *given.split(), "hydra.run.dir=r").status == 0
    assert coopexp("verify", "r").status == 0
    assert summary("r")["format_version"] == 3
    plant = cx.plants.read("r")
    assert plant.R.toarray() == pytest.approx(np.array([[3, 1], [1, 2]]))
    assert (plant.B @ plant.Dv.T).toarray() == pytest.approx(np.array([[1, 0]]))
    assert plant.shared_noise.tolist() == [False, True]


def test_energy_refuses_it():
    network = cx.graphs.required(cx.partitions.own(tied_chain()))
    with pytest.raises(InputError, match="correlated"):
        cx.synthesis.energy(network, cx.Spec())


def test_shared_noise_follows_the_scenario_s_noise():
    design = cx.design(drawn(1, 1)[0], estimators=1, norm="h2")
    plant, L = design.network.plant, design.L.toarray()
    quiet = cx.Scenario(horizon=3000, step=1, x0="zero", noise=lambda c: cx.signals.white(c, 1, 1))
    ideal, deployed = cx.simulate(design, quiet), cx.deploy(design, cx.Deployment(), quiet)
    assert not ideal.x.any()
    assert deployed.error == pytest.approx(ideal.error, abs=1e-9)
    N = plant.Dv.toarray()[:, ~plant.shared_noise]
    X = control.dlyap(design.error_system.A.toarray(), L @ (plant.R.toarray() - N @ N.T) @ L.T)
    assert np.mean(ideal.error**2, axis=0) == pytest.approx(X.diagonal(), rel=0.15)


def test_the_deployed_estimators_feel_the_disturbances_in_their_readings():
    design = cx.design(tied_chain(0.2))
    scenario = cx.Scenario(
        horizon=10, step=0.2, disturbance=cx.signals.white, noise=cx.signals.sine
    )
    assert cx.deploy(design, cx.Deployment(), scenario).error == pytest.approx(
        cx.simulate(design, scenario).error
    )
