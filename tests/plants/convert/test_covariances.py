"""G, Q and R as a Kalman filter's model of the noise."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import coopexp as cx
from coopexp.plants.convert.factors import root
from helpers import summary

A, B, C = np.array([[0, 2], [-1, -1.0]]), np.array([[0], [2.0]]), np.array([[2.0, 0]])
I = np.eye(2)
G, Q = np.array([[1, 0], [1, 2.0]]), np.array([[2, 1], [1, 3.0]])
F = np.array([[1, 0.1], [0, 1]])
NONE = np.zeros((2, 0))


@pytest.fixture
def read(tmp_path):
    def saved(content, **options):
        content = content if "F" in content else {"A": A, "C": C} | content
        scipy.io.savemat(tmp_path / "m.mat", content)
        options = {"covariances": True, "period": "model"} | options
        return cx.plants.read(tmp_path / "m.mat", **options)

    return saved


@pytest.mark.parametrize(
    ("content", "known", "covariance", "variance", "words"),
    [
        ({"B": B, "G": G, "Q": Q, "R": 4}, B, G @ Q @ G.T, 4, "B as the known.*G Q^½ as the dist"),
        ({"B": B, "G": G, "Qn": Q, "Rn": 4, "Q": I, "R": 9}, B, G @ Q @ G.T, 4, "G Qn^½.*Rn as"),
        ({"B": B, "G": G, "Qn": Q, "Q": I, "R": 9}, B, G @ Q @ G.T, 1, "G Qn^½"),
        ({"B": B, "G": G, "Q": 3, "R": 4, "N": 500}, B, 3 * G @ G.T, 4, "G Q^½"),
        ({"B": B, "G": B, "Q": 3, "R": 4, "N": 500, "H": 0}, B, 3 * B @ B.T, 4, "G Q^½"),
        ({"B": B, "G": G, "R": 4}, B, G @ G.T, 4, "G as the disturbances'"),
        ({"B": B, "Q": [2, 3], "R": 4}, B, np.diag([2, 3]), 4, "; Q^½ as"),
        ({"B": B, "Q": 3, "R": 4}, NONE, 3 * B @ B.T, 4, "file: B Q^½"),
        ({"B": G, "Bu": B, "Q": Q}, B, G @ Q @ G.T, 1, "Bu as the known.*B Q^½"),
        ({"Bu": B, "G": G, "Q": Q}, B, G @ Q @ G.T, 1, "Bu as the known.*G Q^½"),
        ({"B": np.c_[G, B], "Qn": 3, "Rn": 4}, G, 3 * B @ B.T, 4, r"B\(:, 1:2\).*B\(:, 3:3\) Qn"),
        ({"B": B, "R": 4, "N": 500}, NONE, B @ B.T, 4, "B as the disturbances'"),
        ({"B": B, "R": 4}, NONE, B @ B.T, 4, "B as the disturbances'"),
        ({"B": B, "G": G, "Q": Q, "E": 2 * I}, B / 2, G @ Q @ G.T / 4, 1, "G Q^½"),
        ({"F": F, "H": C, "B": B, "Q": Q, "R": 4, "dt": 0.1}, B, Q, 4, "F as A; H as C"),
        ({"F": F, "H": C, "B": B, "Q": 3, "R": 4, "dt": 0.1}, B, 3 * I, 4, "F as A; H as C"),
    ],
)
def test_each_is_taken_as_people_mean_it(content, known, covariance, variance, words, read, caplog):
    plant = read(content)
    assert plant.Bu.toarray() == pytest.approx(known)
    assert (plant.B @ plant.B.T).toarray() == pytest.approx(covariance)
    assert plant.noise**2 == pytest.approx([variance])
    (line,) = [message for message in caplog.messages if message.startswith("Taken")]
    assert re.search(words.replace("^", r"\^"), line)


def test_without_the_key_they_get_a_notice(read, caplog):
    plant = read({"B": B, "G": 2 * I, "Q": 0.02 * I, "R": 0.02}, covariances=False)
    assert (plant.B.toarray().tolist(), plant.noise.tolist(), plant.inputs) == (B.tolist(), [1], ())
    assert ["G, Q, R, which plant.covariances=true" in line for line in caplog.messages] == [True]
    with pytest.raises(cx.InputError, match=r"plant\.covariances=true"):
        read({"F": F, "H": C, "Q": Q, "R": 4}, covariances=False)


def test_filterpy_without_a_step_is_designed_for_each(read):
    plant = read({"F": F, "H": C, "Q": Q, "R": 4, "P": I, "x": B})
    assert plant.per_step and np.array_equal(plant.A.toarray(), F)


def test_other_things_by_those_names_are_passed_over(read, caplog):
    assert read({"B": B, "R": np.triu(Q)}).noise.tolist() == [1] and "covariance" not in caplog.text
    plant = read({"B": B, "C": I, "Q": Q, "R": 4})
    assert (plant.B.toarray().tolist(), plant.noise.tolist()) == (B.tolist(), [1, 1])
    assert "regulator's weights" in caplog.text
    named = read({"B": B, "C": I, "Q": Q, "R": 4}, variables={"Q": "Q", "R": "R"})
    assert named.noise.tolist() == [2, 2]


def test_the_users_sizes_take_the_place_of_R(read):
    content = {"C": I, "Q": Q, "R": np.diag([4, 9])}
    assert read(content, noise={"y2": 5}, also_measured=[0]).noise.tolist() == [2, 5, 1]
    assert read(content | {"R": Q}, noise=[1, 2]).noise.tolist() == [1, 2]
    assert read(content, measured=[0]).noise.tolist() == [1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"C": I, "Q": Q, "R": [[4, 7], [7, 9]]}, "R has a negative eigenvalue"),
        ({"C": I, "Q": Q, "R": G}, "R is not symmetric"),
        ({"G": G, "Q": Q, "R": 4, "N": [[3], [0]]}, "more than fully"),
        ({"G": G, "Q": np.diag([1, 0]), "R": 4, "N": [[0], [1]]}, "more than fully"),
        ({"G": G, "Q": Q, "N": [[1], [0]]}, "needs R"),
        ({"G": G, "Q": Q, "H": [[1, 0]], "Dv": [[1, 0]]}, "Both Dv and H"),
        ({"K": G, "NoiseVariance": 1}, "K is 2 × 2"),
        ({"Q": [[1, 2], [2, 1]]}, "Q has a negative eigenvalue"),
        ({"Q": np.diag([1, -1e-9])}, "Q has a negative eigenvalue"),
        ({"Q": G}, "Q is not symmetric"),
        ({"Q": np.eye(3)}, "Q is 3 × 3.*plant.variables.G"),
        ({"G": B, "Q": Q}, "plant.variables.Bu=G"),
        ({"Q": Q, "R": -1}, "R has a negative eigenvalue"),
        ({"Q": Q, "R": np.eye(3)}, "R is 3 × 3"),
        ({"Qn": Q, "Qw": Q}, "candidates for Q"),
        ({"B": B, "Bu": B, "G": G, "Q": Q}, "Both B and G"),
        ({"F": A, "H": C, "Q": Q, "R": 4}, "F does not look discrete"),
    ],
)
def test_refusals_say_what_to_do(content, words, read):
    with pytest.raises(cx.InputError, match=words):
        read(content)


def joint(plant):
    """The covariance of what drives the states and what is added to the readings."""
    cross = plant.B @ plant.Dv.T
    return sp.block_array([[plant.B @ plant.B.T, cross], [cross.T, plant.R]]).toarray()


@pytest.mark.parametrize("seed", range(12))
def test_the_plant_has_the_file_s_covariances_in_any_units(seed, read):
    rng = np.random.default_rng(seed)
    (k, p), rank = rng.integers(1, 4, 2), rng.integers(1, 4)
    G, H, C = (rng.standard_normal(shape) for shape in ((2, k), (p, k), (p, 2)))
    of_w, of_y = 10 ** rng.uniform(-5, 5, (k, 1)), 10 ** rng.uniform(-5, 5, (p, 1))
    w = np.c_[rng.standard_normal((k, rank)), np.zeros((k, p))]
    v = rng.standard_normal((p, rank + p))
    covariances = {"Qn": of_w * w @ (of_w * w).T, "Rn": of_y * v @ (of_y * v).T}
    covariances["Nn"] = of_w * w @ (of_y * v).T
    plant = read({"G": G / of_w.T, "C": of_y * C, "H": of_y * H / of_w.T} | covariances)
    both, units = np.r_[G @ w, H @ w + v], np.r_[np.ones((2, 1)), of_y]
    np.testing.assert_allclose(joint(plant) / units / units.T, both @ both.T, atol=1e-6)


@pytest.mark.parametrize(
    "content", [{"B": I}, {"B": I, "Bu": B, "Q": 1}, {"Q": [1, 1]}], ids=["none", "one", "diagonal"]
)
def test_n_is_read_whatever_form_q_has(content, read):
    N = np.array([[0.5, 0], [0.25, -0.5]])
    plant = read(content | {"C": I, "R": 4 * I, "N": N})
    np.testing.assert_allclose(joint(plant), np.block([[I, N], [N.T, 4 * I]]), atol=1e-12)


def test_an_n_of_another_size_gets_a_notice(read, caplog):
    assert not read({"C": I, "G": G, "R": I, "N": np.full((3, 2), 0.1)}).Dv.nnz
    assert "N is not used" in caplog.text


def test_a_diagonal_r_is_only_noise_sizes(read):
    plant = read({"C": I, "G": G, "Q": Q, "R": np.diag([2, 1e-13]), "N": 0 * I})
    assert plant.noise.tolist() == np.sqrt([2, 1e-13]).tolist()
    assert (plant.Dv.nnz, plant.B.shape) == (0, (2, 2))


def test_sizes_keep_their_meaning_beside_shared_noise(read):
    content = {"C": np.r_[I, C], "G": G, "Q": Q, "R": np.eye(3) + 1}
    louder = read(content, disturbance=[3, 3], biases=["y1"])
    np.testing.assert_allclose(louder.R.toarray(), content["R"])
    np.testing.assert_allclose(joint(louder)[:2, :2], 9 * G @ Q @ G.T)
    assert louder.shared_noise.tolist() == [False, False, True, False]
    replaced = read(content, noise={"y1": 5}, also_measured=[1]).R.toarray()
    np.testing.assert_allclose(replaced[:3, :3], [[25, 0, 0], [0, 2, 1], [0, 1, 2]])
    assert replaced[3].tolist() == [0, 0, 0, 1]


def test_sizes_in_place_of_a_correlation_get_a_notice(read, caplog):
    read({"C": I, "Q": Q, "R": I}, noise=2)
    assert "uncorrelated" not in caplog.text
    assert not read({"C": I, "Q": Q, "R": Q}, noise=2).Dv.nnz
    assert "uncorrelated" in caplog.text


def test_shared_noise_stays_noise_in_another_kind_of_time():
    for timing in {"sample_time": 0.1}, {"sample_time": 0, "period": 0.1}:
        plant = cx.plants.inline(F, np.c_[B, 0 * B], I, Dv=G, E=Q / 2, **timing)
        assert plant.shared_noise.tolist() == [False, True]


def test_matlab_s_noise_inputs_may_act_on_the_readings(read):
    plant = read({"B": np.c_[B, G[:, 0]], "D": [[5, 7]], "Qn": 4, "Rn": 1})
    assert (plant.D.toarray().tolist(), plant.Dv.toarray().tolist()) == ([[5]], [[14]])


def test_the_innovation_form_has_one_noise(read):
    content = {"A": F, "B": B, "C": I, "K": G, "Ts": 1}
    both = np.r_[G, I] @ Q @ np.r_[G, I].T
    for plant in (
        read(content | {"NoiseVariance": Q}),
        read(content | {"R": Q}, variables={"K": "K"}),
    ):
        np.testing.assert_allclose(joint(plant), both, atol=1e-5)
        np.testing.assert_array_equal(plant.Bu.toarray(), B)
    assert not read(content).Dv.nnz  # K alone may be a regulator's gain.


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_floor_of_an_exact_sensor_follows_its_unit(unit, read, caplog):
    floors = [read({"C": c, "G": B, "Q": 1, "R": 0}).noise[0] for c in (C, unit * C)]
    assert floors[1] == pytest.approx(unit * floors[0]) and 1e-4 < floors[0] < 1e-2
    assert "small floor: y1" in caplog.text


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_the_root_is_exact_in_any_units_and_at_any_rank(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    factor = rng.standard_normal((n, 3)) * (rng.random((n, 3)) < 0.5)
    units = 10 ** rng.uniform(-8, 8, (n, 1))
    S = root(sp.csr_array(units * (factor @ factor.T) * units.T), "Q").toarray() / units
    np.testing.assert_allclose(S @ S.T, factor @ factor.T, atol=1e-12)


def test_the_bound_of_a_textbook_filter(coopexp, tmp_path):
    scipy.io.savemat("m.mat", {"A": A, "B": B, "G": 2 * I, "C": C, "Q": 0.02 * I, "R": 0.02})
    for covariances, bound in ((False, 0.707), (True, 0.129)):
        keys = ["plant.path=m.mat", f"plant.covariances={covariances}", f"hydra.run.dir={bound}"]
        assert coopexp("run", "plant=file", "pipeline=evaluate", *keys).status == 0
        found = summary(tmp_path / str(bound))["metrics"]["central_level"]
        assert found == pytest.approx(bound, abs=1e-3)


def test_a_channel_in_a_model_s_file_gets_a_notice(tmp_path, caplog):
    (file := tmp_path / "m.yaml").write_text("{A: -1, B: 1, C: 1, channel: {loss: 0.1}}")
    cx.plants.read(file)
    assert "The key channel.loss is not used" in caplog.text
