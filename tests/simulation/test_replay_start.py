"""Where a replay starts: from the model, the user or the first readings."""

import json

import numpy as np
import pandas as pd
import pytest

import coopexp as cx
from coopexp.estimator.settling import settled
from helpers import public_data

VEHICLE = {"A": [[1, 1], [0, 1]], "B": [0.01, 0.02], "C": [1, 0], "noise": 3}
VEHICLE |= {"states": ["pos", "vel"], "sensors": ["fix"], "sample_time": 1, "period": "model"}


def vehicle(**settings):
    return cx.design(cx.plants.inline(**VEHICLE | settings), norm="h2")


def drive(pos, vel, seed=0, rows=200):
    rng, true = np.random.default_rng(seed), pos + vel * np.arange(rows)
    return pd.DataFrame({"time": range(rows), "fix": true + 3 * rng.standard_normal(rows)})


def first(design, log, **options):
    return cx.estimate(design, log, **options).states.iloc[0, 1:].tolist()


def test_each_way_to_give_a_start():
    design, log = vehicle(x0={"pos": 4990, "vel": 14}), drive(5000, 15)
    assert first(design, log) == [4990, 14] == cx.Stepper(design).state.tolist()
    assert first(design, log, start="rest") == [0, 0]
    for start in ({"vel": 2}, "vel=2", ["pos=4990", "vel=2"], "pos=4990, vel=2", [4990, 2]):
        assert first(design, log, start=start) == [4990, 2]
        assert cx.Stepper(design, start=start).state.tolist() == [4990, 2]
    assert first(design, log, start="fit") == pytest.approx([5000, 15], abs=3)


@pytest.mark.parametrize(
    "start", ["begin", "", "vel=", "vel=nan", "vel=2i", "speed=2", ["vel=1", "vel=2"], [1], 3.0]
)
def test_a_bad_start_is_refused(start):
    with pytest.raises(cx.InputError, match="start"):
        cx.estimate(vehicle(), drive(0, 0), start=start)


def test_rest_is_left_only_if_the_first_readings_contradict_it():
    design = vehicle()
    for seed in range(5):
        log = drive(0, 0, seed)
        assert first(design, log) == [0, 0]
        assert first(design, log.assign(fix=20 * log.fix)) == [0, 0]  # The noise is understated.
        log.loc[seed + 1, "fix"] = 60
        assert first(design, log) == [0, 0]
    for pos, vel in ((5000, 0), (0, 15)):
        result = cx.estimate(design, drive(pos, vel))
        assert "far from rest" in result.notes[0] and len(result.notes) == 1
        assert abs(result.states.pos - pos - vel * result.states.time).max() < 3


def test_a_fit_waits_for_the_first_reading_and_knows_its_doubt():
    design, log = vehicle(), drive(5000, 15, rows=1000)
    late = cx.estimate(design, log.assign(fix=log.fix.where(log.time > 700)), std=True).states
    assert (abs(late.pos - 5000 - 15 * late.time) < 3 * late.pos_std).all()
    assert late.pos_std[800] < 5 < late.pos_std[0]
    alone = cx.estimate(design, log[:1], std=True).states.iloc[0]
    assert alone.pos_std >= 3 and alone.vel_std > 0


def test_a_log_that_restarts_is_not_blamed_on_its_start():
    log = drive(0, 15, rows=1000)
    log.loc[500:, "time"] += 10**6
    with pytest.raises(cx.Failed, match=r"jump at .*position 500\. If the log restarts"):
        cx.estimate(vehicle(), log)
    assert not cx.estimate(vehicle(), log[:500]).notes[1:]


def test_a_fit_weighs_the_models_start_by_its_covariance():
    log = drive(5000, 15)
    sure = vehicle(x0=[4000, 15], P0=[1e-6, 1])
    assert first(sure, log, start="fit")[0] == pytest.approx(4000, abs=0.01)
    unsure = vehicle(x0=[4000, 0], P0=1e8)
    assert first(unsure, log, start="fit") == pytest.approx([5000, 15], abs=3)


@pytest.mark.parametrize("size", [3, 400])
def test_a_device_starts_at_the_equilibrium_that_it_reads(size):
    # A chain of lags, all of which are at u once settled. Only the last is read.
    A = 0.9 * np.eye(size) + 0.1 * np.eye(size, k=-1)
    plant = cx.Plant.from_matrices(
        A, np.eye(size)[0], np.eye(size)[-1], Bu=0.1 * np.eye(size)[0], period=1
    )
    assert settled(plant, np.array([7.0]), np.array([7.0])) == pytest.approx(7, abs=1e-6)
    assert settled(plant, np.array([7.0]), np.array([np.nan])) == pytest.approx(7, abs=1e-6)
    assert settled(plant, np.array([7.0]), np.array([9.0]))[-1] == pytest.approx(9, abs=1e-6)


def test_a_stepper_fits_its_first_reading():
    stepper = cx.Stepper(vehicle(), start="fit")
    assert stepper.step([np.nan]).tolist() == [0, 0]
    assert stepper.step([5000]) == pytest.approx([5000, 0], abs=1e-6)


def test_a_moving_operating_point_is_refused_and_x0_is_the_remedy():
    log, point = drive(5000, 15), {"pos": 5000, "vel": 15}
    design = vehicle(operating_point=point | {"fix": 5000})
    for attempt in (lambda: cx.estimate(design, log), lambda: cx.Stepper(design)):
        with pytest.raises(cx.InputError, match=r"no equilibrium: with vel at 15, pos .*x0"):
            attempt()
    assert cx.estimate(vehicle(x0=point), log).states.vel.iloc[-1] == pytest.approx(15, abs=0.2)
    assert first(vehicle(operating_point={"pos": 5000, "fix": 5000}), drive(5000, 0)) == [5000, 0]


def test_the_start_of_a_file_is_stored_with_the_run(coopexp, tmp_path):
    model = {"F": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": [[1, 0], [0, 1]], "R": 9, "dt": 1}
    P = [[4, 1], [1, 2]]
    (tmp_path / "m.json").write_text(json.dumps(model | {"x": [[5], [6]], "P": P}))
    for name, more, x0 in (("a", [], [5, 6]), ("b", ["plant.x0={x2: 1}"], [0, 1])):
        keys = [*more, f"hydra.run.dir={name}", "pipeline=design"]
        assert coopexp("design", str(tmp_path / "m.json"), *keys).status == 0
        assert json.loads((tmp_path / name / "summary.json").read_text())["format_version"] == 3
        again = cx.plants.read(tmp_path / name, period="model")
        for plant in (cx.load_design(tmp_path / name).network.plant, again):
            assert plant.x0.tolist() == x0 and plant.P0.toarray().tolist() == P


@pytest.mark.parametrize(
    "settings",
    [
        {"x0": [1, 2, 3]},
        {"x0": {"speed": 1}},
        {"x0": "far"},
        {"P0": -1},
        {"P0": [[1, 2], [2, 1]]},
        {"P0": [[1, 0.5], [0, 1]]},
        {"P0": {"pos": 1}},
        {"P0": [1, 2, 3]},
    ],
)
def test_a_bad_start_in_a_model(settings):
    with pytest.raises(cx.InputError, match=next(iter(settings))):
        cx.plants.inline(**VEHICLE | settings)


@pytest.mark.parametrize(
    ("model", "log", "design", "estimate", "rows", "most"),
    [
        ("far_start", "pos", {}, "predicted", slice(3, None), 2.0),
        ("far_start", "pos", {"norm": "h2"}, "predicted", slice(3, None), 1.2),
        ("precise", "signal", {}, "filtered", slice(None), 0.0995),
        ("nile", None, {"norm": "h2"}, "predicted", slice(10), 172),
    ],
)
def test_the_public_logs(model, log, design, estimate, rows, most):
    plant = cx.plants.read(public_data(f"logs/{model}.yaml"), covariances=True, period="model")
    frame = pd.read_csv(public_data(f"logs/{model}.csv"))
    result = cx.estimate(cx.design(plant, **design), frame, estimate=estimate)
    errors = result.states[log] - frame[f"{log}_true"] if log else result.innovations.volume
    assert np.sqrt((errors[rows] ** 2).mean()) <= most


def test_the_measured_house():
    design = cx.design(cx.plants.read(public_data("house/house.json"), period=0.16666667))
    result = cx.estimate(design, public_data("house/first_half.csv"))
    assert result.errors.rms["corridor_air"] < 0.25
