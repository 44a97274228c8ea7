"""The estimate after the reading, and the error bars."""

import numpy as np
import pandas as pd
import pytest
from channels import designed, scheduled

import coopexp as cx
from coopexp.analysis import spread
from coopexp.tables import table
from helpers import every_link


def simulated(plant, rows, seed=0, missing=0.0, x=None):
    """A log of a discrete plant, with its true states."""
    rng, (x_op, u_op, y_op) = np.random.default_rng(seed), plant.offsets
    A, B, Bu, C, D = (getattr(plant, name).toarray() for name in ("A", "B", "Bu", "C", "D"))
    u, states = rng.standard_normal((rows, len(u_op))), np.zeros((rows + 1, plant.n))
    states[0] = 0 if x is None else x
    for k, push in enumerate(u @ Bu.T + rng.standard_normal((rows, B.shape[1])) @ B.T):
        states[k + 1] = A @ states[k] + push
    y = states[:-1] @ C.T + u @ D.T + plant.noise * rng.standard_normal((rows, len(y_op)))
    y[rng.random(y.shape) < missing] = np.nan
    log = pd.DataFrame(np.c_[u + u_op, y + y_op], columns=[*plant.inputs, *plant.sensors])
    return log.assign(time=plant.period * np.arange(rows)), states[:-1] + x_op


def split(result):
    return np.split(result.states.to_numpy()[:, 1:], 2, axis=1)


def test_with_kalmans_gain_it_is_filterpy_once_settled():
    kalman = pytest.importorskip("filterpy.kalman")
    A, C = [[0.9, 0.2], [-0.1, 0.8]], [[1, 0], [1, 1]]
    plant = cx.Plant.from_matrices(A, np.eye(2), C, noise=[0.5, 2], Bu=[1, 0], period=1)
    design, (log, _) = cx.design(plant, estimators=1, norm="h2"), simulated(plant, 200)
    log.loc[199, "y1"] = np.nan
    peer = kalman.KalmanFilter(2, 2, 1)
    peer.F, peer.H, peer.B, peer.R = np.array(A), np.array(C), np.c_[[1, 0]], np.diag([0.25, 4])
    rows = []
    for u, *y in log[["u1", "y1", "y2"]].to_numpy():
        peer.update(np.nan_to_num(y), R=peer.R + np.diag(1e15 * np.isnan(y)))
        rows.append([*peer.x[:, 0], *np.sqrt(peer.P.diagonal())])
        peer.predict(u)
    found = cx.estimate(design, log, estimate="filtered", std=True).states
    assert list(found) == ["time", "x1", "x2", "x1_std", "x2_std"]
    assert found.to_numpy()[100:, 1:] == pytest.approx(np.array(rows[100:]), abs=2e-3)


@pytest.fixture(scope="module")
def chain():
    return cx.design(cx.plants.chain(size=4).sampled(0.2), estimators=4, norm="h2")


@pytest.mark.parametrize("missing", [0, 0.4])
def test_the_bands_hold_95_percent_of_the_errors(chain, missing):
    log, true = simulated(chain.network.plant, 8000, missing=missing)
    kept = np.arange(len(log)) % 50 < (40 if missing else 50)
    sizes = {}
    for estimate in ("predicted", "filtered"):
        x, std = split(cx.estimate(chain, log[kept], estimate=estimate, std=True))
        assert np.mean(abs(x - true[kept]) < 1.96 * std, axis=0) == pytest.approx(0.95, abs=0.02)
        sizes[estimate] = np.mean((x - true[kept]) ** 2)
    assert sizes["filtered"] < sizes["predicted"]


def test_the_bands_hold_with_delay_and_a_slow_sensor_out_of_phase():
    plant = scheduled(cx.plants.chain(size=2).sampled(0.2), every=[1, 4])
    design = designed(plant, seconds=1, delay=0.4)
    log, true = simulated(plant, 8000)
    log.loc[log.index % 4 != 3, plant.sensors[1]] = np.nan
    for estimate in ("predicted", "filtered"):
        x, std = split(result := cx.estimate(design, log, estimate=estimate, std=True))
        assert np.mean(abs(x - true) < 1.96 * std, axis=0) == pytest.approx(0.95, abs=0.02)
        assert not result.notes
    assert result.sensors.rms.tolist() == pytest.approx(result.sensors.expected_rms, rel=0.05)
    stepper = cx.Stepper(design, estimate="filtered")
    rows = [stepper.step(y) for y in log[list(plant.sensors)].to_numpy()[:20]]
    assert np.array(rows[3:]) == pytest.approx(x[3:20], abs=1e-9)


def test_the_bars_are_those_of_a_random_walk_in_closed_form(monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 7)
    plant = cx.Plant.from_matrices([[1]], [2], [1], noise=3, period=1, x0=[1], P0=50)
    design, (log, _) = cx.design(plant), simulated(plant, 300)
    log.loc[20:30, "y1"] = np.nan
    L, variance, expected = design.L[0, 0], 50, []
    kept = (log.index < 100) | (log.index > 122)
    for seen in log.y1.notna() & kept:
        expected.append(variance**0.5)
        variance = (1 - L * seen) ** 2 * variance + 9 * (L * seen) ** 2 + 4
    found = cx.estimate(design, log[kept], std=True).states.x1_std
    assert found.to_numpy() == pytest.approx(np.array(expected)[kept], rel=1e-10)


def test_the_stepper_gives_the_same_and_feeds_nothing_back():
    design = every_link(0.1)
    plant = design.network.plant
    log, _ = simulated(plant, 60, missing=0.3)
    stepper, before, after = cx.Stepper(design, estimate="filtered"), [], []
    for _, row in log.iterrows():
        before.append(stepper.state)
        after.append(stepper.step(row[list(plant.sensors)], row[list(plant.inputs)]))
    for estimate, rows in (("predicted", before), ("filtered", after)):
        found = cx.estimate(design, log, estimate=estimate, start="rest").states
        assert found.to_numpy()[:, 1:] == pytest.approx(np.array(rows), abs=1e-9)


def test_the_limits_are_stated(example, chain, monkeypatch):
    with pytest.raises(cx.InputError, match="needs a discrete design"):
        cx.Stepper(example, estimate="filtered")
    with pytest.raises(cx.InputError, match="cannot look back"):
        cx.Stepper(chain, estimate="smoothed")
    monkeypatch.setattr(spread, "MAX_DENSE_ONCE", 5)
    with pytest.raises(cx.InputError, match=r"std.* limited to 5 "):
        cx.estimate(chain, simulated(chain.network.plant, 5)[0], std=True)
