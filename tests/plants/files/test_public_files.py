"""Other people's files, against SciPy, h5py and python-control used directly."""

import re

import control
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import coopexp as cx
from helpers import public_data


def dense(M):
    return (M.toarray() if sp.issparse(M) else M).astype(float)


@pytest.mark.parametrize("name", ["heat", "building", "pde", "iss"])
def test_benchmarks_are_read_exactly(name, caplog):
    path = public_data(f"{name}/{name}.mat")
    plant, stored = cx.plants.read(path), scipy.io.loadmat(path)
    for key in "ABC":
        assert np.array_equal(dense(getattr(plant, key)), dense(stored[key]))
    assert not caplog.messages


def test_the_building_is_the_same_in_matrix_market():
    one, other = (cx.plants.read(public_data(name)) for name in ("building", "build_mtx"))
    for key in "ABC":
        np.testing.assert_allclose(*(dense(getattr(p, key)) for p in (one, other)), rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mna1", "(?s)E is singular.*no C"),
        ("rail371_mm", "dense.*lump.*approximat"),
        ("distillation_struct", r"(?s)FOM\.Af.*FOM\.Bf .*FOM\.Bfw.*FOM\.Cf.*FOM\.Hf"),
        ("cubesat_ss", r"dssdata\(linsys\)"),
        ("heli_v73", r"plant\.measured"),
    ],
)
def test_refusals(name, words):
    with pytest.raises(cx.InputError, match=words):
        cx.plants.read(public_data(name))


def test_the_lumped_rail_keeps_its_steady_states():
    folder = public_data("rail371_mm")
    plant = cx.plants.read(folder, descriptor="lump")
    A, B = (dense(scipy.io.mmread(folder / f"rail_371_c60.{key}")) for key in "AB")
    assert np.linalg.solve(dense(plant.A), dense(plant.B)) == pytest.approx(np.linalg.solve(A, B))


def test_the_zone_samples_back_to_its_file():
    path = public_data("zone_discrete/SimpleSingleZone.mat")
    plant, stored = cx.plants.read(path), scipy.io.loadmat(path)
    sampled = control.c2d(control.ss(*map(dense, (plant.A, plant.B, plant.C)), 0), 300)
    np.testing.assert_allclose(sampled.A, stored["Ad"], atol=1e-12)
    np.testing.assert_allclose(sampled.B, stored["Bd"], rtol=1e-8)


def test_the_column_looks_discrete_once_named(caplog):
    cx.plants.read(public_data("distillation_struct"), {"A": "FOM.Af", "B": "FOM.Bfw"})
    assert "looks discrete" in caplog.text


def test_the_helicopter_is_transposed_back():
    path = public_data("heli_v73/heli.mat")
    plant = cx.plants.read(path, measured=[0])
    with h5py.File(path) as file:
        assert np.array_equal(dense(plant.A), file["A"][()].T)
    assert plant.B.shape == (28, 6)


def test_the_machine_is_real():
    plant = cx.plants.read(public_data("machine_csv"))
    assert (plant.n, plant.A[0, 0], plant.C[1, 0]) == (16, -4.36635020806717, 467.26949053319447)


@pytest.mark.parametrize("name", ["building", "heat", "pde", "iss", "machine_csv"])
def test_a_gramian_is_no_covariance(name, caplog):
    plant = cx.plants.read(public_data(name), covariances=True, period="model")
    assert (plant.noise == 1).all() and plant.period is None and "covariance" not in caplog.text


def test_the_zone_stays_discrete(caplog):
    path = public_data("zone_discrete/SimpleSingleZone.mat")
    plant, stored = cx.plants.read(path, covariances=True, period="model"), scipy.io.loadmat(path)
    assert plant.period == 300 and np.array_equal(dense(plant.A), stored["Ad"])
    assert "plant.variables.B=Ed plant.variables.Bu=Bd" in caplog.text
    plant = cx.plants.read(path, {"B": "Ed", "Bu": "Bd"}, period="model")
    assert np.array_equal(dense(plant.B), stored["Ed"]) and plant.inputs == ("u1",)


def test_the_errors_lead_to_the_column():
    path, keys = public_data("distillation_struct"), {"covariances": True, "period": "model"}
    with pytest.raises(cx.InputError) as refusal:
        cx.plants.read(path, **keys)
    names = dict(re.findall(r"plant\.variables\.(\w+)=(\S+)", str(refusal.value)))
    with pytest.raises(cx.InputError, match=r"plant\.sample_time=<seconds>"):
        cx.plants.read(path, names, **keys)
    plant = cx.plants.read(path, names, sample_time=60, **keys)
    assert (plant.period, plant.B.shape[1], len(plant.inputs)) == (60, 2, 4)
