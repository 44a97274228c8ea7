"""`coopexp fit`: known sizes are found again, and the file gives the fitted plant."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import yaml

import coopexp as cx
from coopexp import cli
from coopexp.simulation.kalman.likelihood import likelihood, score
from coopexp.simulation.kalman.steps import Steps
from coopexp.simulation.kalman.system import Belief, Record, System
from helpers import public_data

MODEL = {
    "about": "Two tanks",
    "A": [[-0.5, 0.2], [0.1, -0.3]],
    "B": [[1, 0], [0, 1]],
    "Bu": [1, 0],
    "states": ["1e3", "no"],
    "measured": {"a": "1e3", "b": "no"},
    "disturbance": 2,
    "x0": [1, 2],
    "subsystems": {"left": ["1e3"], "right": ["no"]},
}
TRUE = {"noise": [0.2, 0.05], "disturbance": [0.7, 0.1]}


def simulated(rows):
    given = {key: value for key, value in MODEL.items() if key != "about"}
    plant, random = cx.plants.inline(**given | TRUE, period=0.5), np.random.default_rng(0)
    A, B, Bu = (M.toarray() for M in (plant.A, plant.B, plant.Bu))
    x, u, y = np.array([500.0, -300]), random.normal(size=(rows, 1)), np.empty((rows, 2))
    for t in range(rows):
        y[t] = x + plant.noise * random.normal(size=2)
        x = A @ x + Bu @ u[t] + B @ random.normal(size=2)
    y[random.random(y.shape) < 0.1] = np.nan
    return pd.DataFrame({"time": np.arange(rows) / 2, "u1": u[:, 0], "a": y[:, 0], "b": y[:, 1]})


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.json").write_text(pd.Series(MODEL).to_json())
    simulated(300).to_csv("log.csv", index=False)
    return tmp_path


def assert_gives(path, plant, **keys):
    again = cx.plants.read(path, **{"covariances": True, "period": "model"} | keys)
    for name in ("A", "B", "C", "Bu", "R"):
        np.testing.assert_allclose(*(getattr(p, name).toarray() for p in (again, plant)), 1e-5)


def test_it_finds_the_sizes_of_a_simulated_log(files, capsys):
    simulated(4000).to_csv("log.csv", index=False)
    assert cli.dispatch(["fit", "m.json", "log.csv", "-o", "f.yaml", "plant.period=0.5"]) == 0
    assert "coopexp design f.yaml plant.period=0.5" in capsys.readouterr().out
    written = yaml.safe_load((files / "f.yaml").read_text())
    assert [*written.pop("noise").values()] == pytest.approx(TRUE["noise"], rel=0.1)
    assert written["disturbance"] == pytest.approx(TRUE["disturbance"], rel=0.1)
    assert written | {"disturbance": 2} == MODEL


@pytest.mark.parametrize(
    "keys",
    [
        {"biases": ["u1"], "period": 0.5},
        {"variables": {"B": False}, "every": {"a": 2}, "period": 0.5},
        {},
    ],
)
def test_the_file_gives_the_fitted_plant(files, keys):
    fitted = cx.fit("m.json", "log.csv", "f.json", **keys)
    assert_gives("f.json", fitted.plant, period=keys.get("period", "model"))


def test_from_another_format_with_correlated_noise(files):
    model = {"A": MODEL["A"], "G": np.eye(2), "B": [[1], [0]], "C": np.eye(2), "Q": np.eye(2)}
    scipy.io.savemat("m.mat", model | {"R": [[1, 0.5], [0.5, 1]]})
    keys = {"sensors": ["a", "b"], "subsystems": {"l": ["x1"], "r": ["x2"]}, "every": {"a": 2}}
    fitted = cx.fit("m.mat", "log.csv", "f.yaml", period=0.5, **keys)
    assert_gives("f.yaml", fitted.plant, period=0.5)
    again = cx.plants.read("f.yaml", period=0.5)
    assert (again.subsystems.names, again.readings.every.tolist()) == (("l", "r"), [2, 1])


def test_it_names_sizes_that_the_log_cannot_tell_apart():
    walk = np.random.default_rng(0).normal(size=500).cumsum()
    plant = cx.Plant.from_matrices([[1]], [[1, 1]], [[1]], period=1)
    fitted = cx.fit(plant, pd.DataFrame({"y1": (walk * 2).round() / 2}))
    assert any("cannot determine v1" in note and "v2" in note for note in fitted.notes)
    assert fitted.plant.noise[0] >= 0.5 / 12**0.5 * (1 - 1e-9)


def test_a_sensor_without_readings_keeps_its_size():
    walk = 100 * np.random.default_rng(0).normal(size=200).cumsum()
    plant = cx.Plant.from_matrices([[1]], [[1]], [[1], [1]], noise=3, period=1)
    fitted = cx.fit(plant, pd.DataFrame({"y1": walk, "y2": np.nan}))
    assert fitted.plant.noise[1] == 3
    assert any("cannot determine y2" in note for note in fitted.notes)


def test_the_gradient_is_that_of_the_likelihood():
    random = np.random.default_rng(0)
    plant = cx.Plant.from_matrices(MODEL["A"], MODEL["B"], np.eye(2), Dv=[[0, 0.5], [0, 0]])
    y = np.where(random.random((40, 2)) < 0.3, np.nan, random.normal(size=(40, 2)))
    record = Record(np.zeros((40, 0)), y, random.uniform(0.1, 3, 40))
    system, start = System.of(Steps(plant, by_channel=True), record), Belief(np.zeros(3), np.eye(3))
    logs = random.normal(size=4)
    ends = [[likelihood(system, start, logs + h * e) for e in np.eye(4)] for h in (1e-5, -1e-5)]
    np.testing.assert_allclose(score(system, start, logs)[1], np.subtract(*ends) / 2e-5, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-o m.json", "would replace the model"),
        ("-o f.csv", ".yaml or .json"),
        ("-o f.yaml plant.perod=1", "period"),
        ("-o f.yaml synthesis.norm=h2", "keys of plant"),
    ],
)
def test_bad_input_writes_nothing(files, capsys, arguments, words):
    before = {file: file.read_bytes() for file in files.iterdir()}
    assert cli.dispatch(["fit", "m.json", "log.csv", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert {file: file.read_bytes() for file in files.iterdir()} == before


def test_the_niles_variances_from_sizes_of_one():
    plant = cx.Plant.from_matrices([[1]], [[1]], [[1]], sensors=["volume"], period=1)
    sizes = cx.fit(plant, public_data("logs") / "nile.csv").sizes
    assert [*sizes.new**2] == pytest.approx([15099, 1469.1], rel=0.01)
