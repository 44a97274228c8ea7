"""The central filter against filterpy, and against the conditional mean written out in full."""

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

import coopexp as cx
from coopexp.simulation.kalman import filter as kalman
from coopexp.simulation.kalman.steps import Steps
from coopexp.simulation.kalman.system import Belief, Record
from helpers import public_data

A, B = np.array([[0, 1, 0], [-2, -0.5, 1], [0, 0, -3.0]]), np.array([[0, 0], [0.4, 0], [0, 1.0]])
BU, C, D = np.array([[0], [1], [0.5]]), np.array([[1, 0, 0], [0, 1, 1.0]]), np.array([[0], [0.3]])
X0, P0, NOISE = np.array([3, -1, 0.5]), np.diag([4, 1, 2.0]), np.array([0.1, 0.3])


def designed(plant):
    return cx.design(plant, estimators=1)


def step(plant, h):
    """Φ, Γ and Q by SciPy's exponential, or by counting periods."""
    if plant.period:
        F, G, W = plant.A.toarray(), plant.Bu.toarray(), (plant.B @ plant.B.T).toarray()
        powers = [np.linalg.matrix_power(F, k) for k in range(round(h / plant.period))]
        return F @ powers[-1], sum(powers) @ G, sum(P @ W @ P.T for P in powers)
    M = expm(h * np.block([[-A, B @ B.T], [0 * A, A.T]]))
    held = expm(h * np.block([[A, BU], [np.zeros((1, 4))]]))
    return held[:3, :3], held[:3, 3:], M[3:, 3:].T @ M[:3, 3:]


def by_filterpy(plant, log):
    peer, steps = KalmanFilter(3, 2, 1), [step(plant, h) for h in np.diff(log.time)]
    peer.x, peer.P, before, after = X0.copy(), P0.copy(), [], []
    # Its smoother knows no inputs, so their response is taken out and added again.
    forced = [np.zeros(3)]
    for (F, G, _), u in zip(steps, log.u1, strict=False):
        forced.append(F @ forced[-1] + G[:, 0] * u)
    for k, y in enumerate(log[["y1", "y2"]].to_numpy() - np.outer(log.u1, D) - forced @ C.T):
        before.append((peer.x.copy(), peer.P.copy()))
        seen = ~np.isnan(y)
        peer.update(np.nan_to_num(y), np.diag(NOISE**2), C * seen[:, None])
        after.append((peer.x.copy(), peer.P.copy()))
        if k < len(steps):
            peer.predict(F=steps[k][0], Q=steps[k][2])
    found = {"predicted": before, "filtered": after}
    found = {key: tuple(map(np.array, zip(*rows, strict=True))) for key, rows in found.items()}
    Fs, _, Qs = zip(steps[0], *steps, strict=True)
    found["smoothed"] = peer.rts_smoother(*found["filtered"], Fs, Qs)[:2]
    return {key: (x + forced, np.einsum("tii->ti", P) ** 0.5) for key, (x, P) in found.items()}


@pytest.mark.parametrize("kind", ["uneven", "gaps", "settling"])
def test_it_agrees_with_filterpy(kind, monkeypatch):
    monkeypatch.setattr(kalman, "PIECE", 2000)
    random, period = np.random.default_rng(1), None if kind == "uneven" else 0.2
    plant = cx.plants.inline(A, B, C, D, Bu=BU, noise=NOISE, x0=X0, P0=P0, period=period)
    h, y, u = np.full(700, 0.2), random.normal(size=(700, 2)), random.normal(size=700)
    if kind == "settling":  # The gains freeze, and must thaw at the one missing reading.
        y[600, 0], u = np.nan, 0 * u
    else:
        y[random.random(y.shape) < 0.3] = np.nan
        h = random.uniform(0.05, 1.5, 700) if kind == "uneven" else h
        h[[100, 400]] = 2.2, 0.6
    log = pd.DataFrame({"time": h.cumsum(), "u1": u, "y1": y[:, 0], "y2": y[:, 1]})
    design = designed(plant)
    for estimate, (x, std) in by_filterpy(plant, log).items():
        result = cx.estimate(design, log, filter="kalman", estimate=estimate, std=True)
        np.testing.assert_allclose(result.states.iloc[:, 1:], np.hstack([x, std]), 0, 1e-8)
        plain = cx.estimate(design, log, filter="kalman", estimate=estimate)
        np.testing.assert_allclose(plain.states.iloc[:, 1:], x, 0, 1e-8)
        assert "not certified" in " ".join(result.notes)


def test_correlated_noise_gives_the_conditional_mean():
    plant = cx.Plant.from_matrices([[0.9]], [[0.6, 0]], [[1]], noise=0.3, period=1, Dv=[[1, 0.5]])
    times, y = np.array([0, 1, 2, 5, 6, 7]), np.random.default_rng(0).normal(size=6)
    # x and y as combinations of x(0), the two disturbances at each step, and η.
    X, unit = [np.eye(17)[0]], np.eye(17)
    for t in range(7):
        X.append(0.9 * X[-1] + 0.6 * unit[1 + t])
    X = np.array(X)[times]
    Y = X + unit[1 + times] + 0.5 * unit[9 + times]
    mean = X @ Y.T @ np.linalg.solve(Y @ Y.T + 0.09 * np.eye(6), y)
    smoother = kalman.Kalman(Steps(plant), Belief(np.zeros(3), np.eye(3)), "smoothed", False)
    found = smoother.run(Record(np.zeros((6, 0)), y[:, None], np.r_[np.diff(times), 0.0]))
    np.testing.assert_allclose(found.x[:, 0], mean, atol=1e-12)


def test_a_stiff_plant_over_a_long_gap():
    plant = cx.Plant.from_matrices([[-1e4]], [[2]], [[1]], Bu=[[3]])
    Phi, Gamma, Q = Steps(plant).over(np.array([1e3]))
    assert (Phi.item(), Gamma.item(), Q.item()) == pytest.approx((0, 3e-4, 2e-4), rel=1e-12)


def test_the_smoother_states_its_limit(monkeypatch):
    monkeypatch.setattr(kalman, "MAX_BYTES", 10**5)
    design = designed(cx.plants.inline([[-1]], [1], [1], period=1))
    with pytest.raises(cx.InputError, match="49 rows"):
        cx.estimate(design, pd.DataFrame({"y1": np.zeros(50)}), estimate="smoothed")


def test_uneven_times_get_a_note_whose_advice_works():
    path = public_data("logs") / "irregular.yaml"
    design, log = designed(cx.plants.read(path)), pd.read_csv(path.with_suffix(".csv"))
    assert any("has smaller innovations" in note for note in cx.estimate(design, log).notes)
    for estimate, rms in {"predicted": 0.54, "filtered": 0.37, "smoothed": 0.23}.items():
        states = cx.estimate(design, log, filter="kalman", estimate=estimate).states
        assert ((states.pos - log.pos_true)[20:] ** 2).mean() ** 0.5 == pytest.approx(rms, abs=0.01)
