"""G, Q and R as a Kalman filter's model of the noise."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import coopexp as cx
from coopexp.plants.convert.covariances import root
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
        ({"C": I, "Q": Q, "R": [[4, 3], [3, 9]]}, r"sensors 1 and 2 \(by 0.5\).*noise=\[2,3\]"),
        ({"G": G, "Q": Q, "R": 4, "N": [[1], [0]]}, "plant.variables.N=false"),
        ({"G": G, "Q": Q, "R": 4, "H": [[1, 0]]}, "plant.variables.H=false"),
        ({"Q": [[1, 2], [2, 1]]}, "Q has a negative eigenvalue"),
        ({"Q": np.diag([1, -1e-9])}, "Q has a negative eigenvalue"),
        ({"Q": G}, "Q is not symmetric"),
        ({"Q": np.eye(3)}, "Q is 3 × 3.*plant.variables.G"),
        ({"G": B, "Q": Q}, "plant.variables.Bu=G"),
        ({"Q": Q, "R": 0}, "sensor 1 the variance 0"),
        ({"Q": Q, "R": np.eye(3)}, "R is 3 × 3"),
        ({"Qn": Q, "Qw": Q}, "candidates for Q"),
        ({"B": B, "Bu": B, "G": G, "Q": Q}, "Both B and G"),
        ({"F": A, "H": C, "Q": Q, "R": 4}, "F does not look discrete"),
    ],
)
def test_refusals_say_what_to_do(content, words, read):
    with pytest.raises(cx.InputError, match=words):
        read(content)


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
