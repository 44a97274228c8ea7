"""The estimators on a log, against plain recursions that are written here."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import coopexp as cx
from coopexp.simulation.replay import recursion
from coopexp.simulation.replay.tally import Tally
from coopexp.tables import table
from helpers import EXAMPLE, every_link, stepped_apart, wired


def affine(design):
    """The matrices of `stepped_apart`, in which each estimator uses only what reaches it."""
    plant, n = design.network.plant, design.network.partition.size
    p, m = len(plant.sensors), len(plant.inputs)
    columns = [stepped_apart(design, *np.split(e, [n, n + p])) for e in np.eye(n + p + m)]
    return np.transpose(columns)


def plainly(design, u, y, spans):
    """A row of estimates before each sample. A missing reading has no column in L."""
    plant, part = design.network.plant, design.network.partition
    (x0, u0, y0), x, rows, known = plant.offsets, np.zeros(part.size), [], {}
    for u_k, y_k, h in zip(u - u0, y - y0, spans, strict=True):
        rows.append(x[part.owner_slot] + x0)
        seen = ~np.isnan(y_k)
        if (key := seen.tobytes()) not in known:
            known[key] = affine(dataclasses.replace(design, L=sp.csr_array(design.L * seen)))
        M, z = known[key], np.r_[x, np.nan_to_num(y_k), u_k]
        x = (
            M @ z
            if plant.period
            else (la.expm(np.pad(M, ((0, len(z) - len(x)), (0, 0))) * h) @ z)[: len(x)]
        )
    return np.array(rows)


def recorded(design, rows, seed=0, missing=0.0):
    plant, rng = design.network.plant, np.random.default_rng(seed)
    u, y = (point + rng.standard_normal((rows, len(point))) for point in plant.offsets[1:])
    y[rng.random(y.shape) < missing] = np.nan
    return u, y


def frame(design, time, u, y):
    plant = design.network.plant
    return pd.DataFrame(np.c_[time, u, y], columns=["time", *plant.inputs, *plant.sensors])


def states(design, log, **hints):
    return cx.estimate(design, log, **hints).states.to_numpy()[:, 1:]


def close(found, expected):
    return np.allclose(found, expected, rtol=0, atol=1e-9 * max(1, abs(expected).max()))


@pytest.fixture(scope="module")
def designs(example):
    sampled = wired(cx.plants.paper().sampled(0.05))
    return {
        "example": example,
        "sampled example": cx.synthesis.sparse(sampled, cx.Spec(**EXAMPLE), within=2),
        "links": every_link(),
        "sampled links": every_link(0.1),
    }


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 61)


@pytest.mark.parametrize("name", ["example", "sampled example", "links", "sampled links"])
@pytest.mark.parametrize(("jitter", "missing"), [(0, 0), (0.2, 0.03)])
def test_a_log_and_the_stepper_follow_the_plain_recursion(designs, name, jitter, missing):
    design = designs[name]
    period, (u, y) = design.network.plant.period, recorded(design, 150, missing=missing)
    time = (np.arange(151) + np.random.default_rng(1).uniform(-jitter, jitter, 151)) * (
        period or 0.1
    )
    expected = plainly(design, u, y, np.diff(time))
    assert close(states(design, frame(design, time[:-1], u, y)), expected)

    stepper = cx.Stepper(design)
    found = [stepper.state]
    found += [stepper.step(y[k], u[k], period or time[k + 1] - time[k]) for k in range(149)]
    assert close(found, expected)


@pytest.mark.parametrize("period", [None, 0.1])
def test_large_plants_take_the_same_steps_sparsely(period, monkeypatch):
    design = every_link(period)
    u, y = recorded(design, 60, missing=0.05)
    log = frame(design, 0.1 * np.r_[0:30, 45:75], u, y)
    expected = states(design, log)
    monkeypatch.setattr(recursion, "MAX_DENSE", 0)
    monkeypatch.setattr(recursion.DiscreteRecursion, "pays_dense", lambda self: False)
    assert np.allclose(states(design, log), expected, atol=1e-7)


@pytest.mark.parametrize("period", [None, 0.1])
def test_a_gap_is_predicted_across_with_the_inputs_held(period, small_pieces):
    design = every_link(period)
    u, y = recorded(design, 300)
    absent = np.r_[58:75, 200:231]
    y[absent], u[58:75], u[200:231] = np.nan, u[57], u[199]
    y[100:170, 1] = np.nan
    u[20, 0] = u[19, 0]
    expected = np.delete(plainly(design, u, y, np.full(300, 0.1)), absent, axis=0)
    log = frame(design, 0.1 * np.arange(300), u, y).drop(absent)
    log.loc[20, "heat"] = np.nan
    result = cx.estimate(design, log)
    assert close(result.states.to_numpy()[:, 1:], expected)
    assert result.states.index.equals(log.index)
    assert result.sensors.missing.tolist() == [0, 70, 0]
    outside = [note for note in result.notes if "outside the certificate" in note]
    assert ["y2 70" in outside[0], ": 1." in outside[1], ": 2, of" in outside[2]] == [True] * 3


def test_the_stepper_takes_names_and_gaps():
    design = every_link(0.1)
    one, other = cx.Stepper(design), cx.Stepper(design)
    one.step({"y3": 1, "y1": 22}, pd.Series({"heat": 7}), dt=0.3)
    other.step([22, None, 1], [7, 0])
    assert np.array_equal(other.innovation, [1, np.nan, 1], equal_nan=True)
    other.step(), other.step()
    assert close(one.state, other.state)
    for wrong, cause in [
        ({"y": [1, 2]}, "each of the 3 sensors"),
        ({"y": {"y4": 1}}, "no sensor named"),
        ({"u": [np.inf, 0]}, "infinite"),
        ({"dt": 0.01}, "period is 0.1"),
    ]:
        with pytest.raises(cx.InputError, match=cause):
            one.step(**wrong)
    with pytest.raises(cx.InputError, match="give dt"):
        cx.Stepper(every_link()).step()


def cart(**keywords):
    """A cart with a known push, and the steady Kalman gain from SciPy."""
    A, B, C = np.array([[1, 0.1], [0, 0.95]]), np.array([[0.0], [0.1]]), np.array([[1.0, 0]])
    plant = cx.Plant.from_matrices(A, B, C, noise=0.2, Bu=[0, 0.3], period=0.1, **keywords)
    P = la.solve_discrete_are(A.T, C.T, B @ B.T, [[0.04]])
    L = sp.csr_array(A @ P @ C.T / (C @ P @ C.T + 0.04))
    network = cx.graphs.required(cx.partitions.explicit(plant, [[0, 1]], [[0]]))
    return cx.Design(network, L, sp.csr_array((2, 2)), sp.eye_array(2), 0.01, (1, 1), None)


def driven(design, rows=3000, noise=1.0, disturbance=1.0, bias=0.0, seed=0):
    plant, rng = design.network.plant, np.random.default_rng(seed)
    u, x, A = np.sin(np.arange(rows) / 20), np.zeros((rows, 2)), plant.A.toarray()
    pushes = np.c_[0 * u, 0.3 * (u + bias) + 0.1 * disturbance * rng.standard_normal(rows)]
    for k in range(rows - 1):
        x[k + 1] = A @ x[k] + pushes[k]
    y = x[:, 0] + 0.2 * noise * rng.standard_normal(rows)
    return pd.DataFrame({"t": 0.1 * np.arange(rows), "u1": u, "y1": y, "x2": x[:, 1]})


def test_with_the_kalman_gain_it_is_filterpy_once_settled():
    from filterpy.kalman import KalmanFilter

    design = cart()
    plant, log, peer, priors = design.network.plant, driven(design, 400), KalmanFilter(2, 1, 1), []
    peer.F, peer.H, peer.B = (M.toarray() for M in (plant.A, plant.C, plant.Bu))
    peer.Q, peer.R = (plant.B @ plant.B.T).toarray(), np.array([[0.04]])
    for u, y in zip(log.u1, log.y1, strict=True):
        priors.append(peer.x.ravel().copy())
        peer.update(y)
        peer.predict(np.array([[u]]))
    assert close(states(design, log)[200:], np.array(priors)[200:])


def test_the_statistics_are_those_of_the_whole_log(small_pieces):
    design = cart()
    log = driven(design)
    result = cx.estimate(design, log)
    e, row = log.y1 - result.states.x1, result.sensors.loc["y1"]
    assert close(result.innovations.y1, e)
    assert [row["rms"], row["mean"]] == pytest.approx([np.sqrt(np.mean(e**2)), e.mean()])
    assert row.correlation == pytest.approx(e.autocorr(), abs=2e-3)
    assert row.expected_rms == pytest.approx(row["rms"], rel=0.05)
    assert row.expected_correlation == pytest.approx(0, abs=1e-9)  # A Kalman filter's are white.
    bare = driven(design, noise=0, disturbance=0)
    assert row.uncorrected_rms == pytest.approx(np.sqrt(np.mean((log.y1 - bare.y1) ** 2)))
    error = log.x2 - result.states.x2
    assert result.metrics["state_error_rms"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert result.errors.largest["x2"] == pytest.approx(error.abs().max())


def test_expected_innovations_hold_for_a_gain_that_is_not_kalmans():
    design = dataclasses.replace(cart(), L=sp.csr_array([[0.9], [1.0]]))
    result = cx.estimate(design, driven(design))
    row = result.sensors.loc["y1"]
    assert row.expected_correlation == pytest.approx(row.correlation, abs=0.05)
    assert row.expected_correlation < -0.3 and not result.notes


@pytest.mark.parametrize(
    ("change", "words"),
    [
        *(({"seed": seed}, []) for seed in range(4)),
        ({"noise": 3, "disturbance": 3}, ["larger than expected"]),
        ({"noise": 0.2, "disturbance": 0.2}, ["smaller than expected"]),
        ({"noise": 0.6, "disturbance": 3}, ["trust the model too much"]),
        ({"bias": 0.3}, ["suggests a bias"]),
    ],
)
def test_advice_names_the_misfit_and_is_silent_without_one(change, words):
    notes = cx.estimate(design := cart(), driven(design, **change)).notes
    assert len(notes) == len(words)
    assert all(word in note for word, note in zip(words, notes, strict=True))


def test_a_false_reading_is_named_with_its_row():
    log = driven(design := cart())
    log.loc[500, "y1"] = -5432
    assert "at position 500" in cx.estimate(design, log).notes[0]


def test_an_unstable_plant_overflows_only_without_readings():
    unstable = cx.design(cx.Plant.from_matrices([[2.0]], [1], [1], Bu=[1], period=1))
    log = pd.DataFrame({"time": np.arange(3000), "u1": 1.0, "y1": 0.0})
    result = cx.estimate(unstable, log)
    assert (
        np.isinf(result.sensors.uncorrected_rms["y1"]) and "uncorrected_rms" not in result.metrics
    )
    with pytest.raises(cx.Failed, match="position 100: the estimates overflow"):
        cx.estimate(unstable, log.drop(range(100, 2500)))


@pytest.mark.parametrize("seed", range(5))
def test_a_tally_does_not_depend_on_its_pieces(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((count := rng.integers(50, 900), 3)).cumsum(axis=0)
    values[rng.random(values.shape) < 0.3] = np.nan
    tally = Tally(3)
    for rows in np.split(np.arange(count), np.unique(rng.integers(1, count, 9))):
        tally.add(values[rows], rows)
    found = tally.moments()
    assert np.allclose(found.rms, np.sqrt(np.nanmean(values**2, axis=0)))
    for k, e in enumerate(column[~np.isnan(column)] for column in values.T):
        assert found.correlation[k] == pytest.approx(
            1 - sum(np.diff(e) ** 2) / (2 * e.var() * len(e))
        )
    assert np.array_equal(tally.peak_row, np.nanargmax(abs(values), axis=0))


@pytest.mark.parametrize(
    ("intervals", "fits"),
    [([1.4], False), ([1.1] * 30, False), ([2] * 9, False), ([1.2, 0.8, 1, 3, 1.1, 0.9], True)],
)
def test_the_stepper_warns_of_the_rates_that_estimate_refuses(intervals, fits, caplog):
    design = every_link(0.1)
    stepper, readings = cx.Stepper(design), {"y1": 21.5, "y2": -3, "y3": 1}
    states = [stepper.step(readings, [5, 0], dt=0.1 * periods) for periods in intervals]
    assert caplog.text.count("the design's period is 0.1") == (not fits)
    log = pd.DataFrame({"time": 0.1 * np.cumsum([0, *intervals]), "heat": 5, "fan": 0, **readings})
    if fits:
        assert cx.estimate(design, log).states.to_numpy()[1:, 1:] == pytest.approx(np.array(states))
    else:
        with pytest.raises(cx.InputError, match=r"the design's period is 0\.1"):
            cx.estimate(design, log)
