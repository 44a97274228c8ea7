"""The choice of variables, and E, D, sample times and sensors."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse as sp

import coopexp as cx
from coopexp.plants import inline

A, B, C = np.array([[0, 1], [-2, -3.0]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])
Ad, Bd, *_ = scipy.signal.cont2discrete((A, B, C, 0), 0.1)


def rod(n):
    return sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))


def mass(n):
    return sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({"A": A, "b": B, "c": C, "a": 3.0}, {}),
        ({"Ac": A, "Bc": B, "C": C, "Ts": 0.1}, {}),
        ({"Ad": Ad, "Bd": Bd, "Cd": C, "Ed": np.ones((2, 3)), "Ts": 0.1}, {}),
        ({"sys": {"A": Ad, "B": Bd, "C": C, "Ts": 0.1}}, {}),
        ({"A": A, "B": B, "C": C, "dt": 0.1}, {"sample_time": 0}),
        ({"A": A, "B": B, "C": C, "Ad": Ad, "Bd": Bd}, {"variables": {"A": "A"}}),
        ({"m": {"Af": A, "Bf": B, "Cf": C}}, {"variables": {"A": "M.af"}}),
        ({"A": A, "E": B, "C": C}, {"variables": {"B": "E"}}),
        ({"A": A, "B": B, "C": C, "D": 1, "E": 7}, {"variables": {"D": False, "E": False}}),
        ({"A": A, "B": B, "C": C, "D": 1}, {"known_input": True}),
        ({"A": 2 * A, "B": 2 * B, "C": C, "E": 2 * np.eye(2)}, {}),
    ],
)
def test_one_plant_under_many_names(content, options, read):
    plant = read(content, **options)
    for found, expected in ((plant.A, A), (plant.B, B), (plant.C, C)):
        np.testing.assert_allclose(found.toarray(), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"A": A, "a": A, "C": C}, r"candidates for A are A \(2 × 2\), a \(2 × 2\)"),
        ({"p": {"A": A}, "q": {"A": A}}, "plant.variables.A=p.A"),
        ({"A": A, "Ad": Ad, "C": C}, "candidates for A"),
        ({"A": A, "B1": B, "B2": B, "C": C}, "candidates for B are B1.*B2"),
        ({"F": A, "H": C}, r"F \(2 × 2\), H \(1 × 2\)"),
        ({"Ad": Ad, "Cd": C}, "named as discrete"),
        ({"Ad": Ad, "Cd": C, "Ed": A, "Ts": 1}, "candidates for E"),
        ({"A": Ad, "C": C, "Ts": -1}, "discrete, with no sample time"),
        ({"A": A, "C": C, "dt": 0.1}, "does not look discrete"),
        ({"Ad": np.diag([0.5, -0.5]), "Cd": C, "Ts": 1}, "eigenvalue -0.5"),
        ({"Ad": np.diag([0.5, 0]), "Cd": C, "Ts": 1}, "eigenvalue 0"),
        ({"A": A, "C": C, "D": 2}, "plant.known_input=true"),
        ({"A": A, "C": C, "E": B}, "plant.variables.E=false"),
        ({"A": A, "E": np.ones((2, 2))}, "(?s)E is singular.*no C"),
        ({"A": A, "C": C.T}, "Transpose"),
        ({"A": "text", "C": C}, "numbers"),
    ],
)
def test_refusals_say_what_to_do(content, words, read):
    with pytest.raises(cx.InputError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"A": A, "C": C}, "disturbance acts on every state"),
        ({"A": Ad, "B": B, "C": C}, "looks discrete"),
        ({"Ad": Ad, "Bd": Bd, "C": C, "Ts": 0.1}, "converted exactly"),
        ({"A": A, "B": B, "C": C, "M": np.eye(2)}, "plant.variables.E=M"),
    ],
)
def test_notices(content, words, read, caplog):
    read(content)
    assert [words in message for message in caplog.messages] == [True]


def test_a_sampled_chain_comes_back_sparse_in_any_units():
    chain, units = cx.plants.chain(6), np.logspace(-3, 3, 12)
    Ac, Bc = units[:, None] * chain.A.toarray() / units, 1e-7 * units[:, None] * chain.B.toarray()
    sampled = control.c2d(control.ss(chain.A.toarray(), chain.B.toarray(), np.eye(12), 0), 0.5)
    Ad, Bd = units[:, None] * sampled.A / units, 1e-7 * units[:, None] * sampled.B
    plant = inline(Ad, Bd, measured="all", sample_time=0.5)
    np.testing.assert_allclose(plant.A.toarray(), Ac, rtol=1e-9)
    np.testing.assert_allclose(plant.B.toarray(), Bc, rtol=1e-9)


def test_a_permuted_block_diagonal_E_is_folded_sparsely():
    n = 20_000
    E = sp.csr_array(sp.kron(sp.eye_array(n // 2), [[2e-9, 1e-9], [1e6, 3e6]]))[::-1]
    plant = inline(rod(n), sp.eye_array(n), E=E, measured=0)
    assert plant.A.nnz <= 4 * n
    assert abs(plant.A - plant.B @ rod(n)).max() <= 1e-12 * abs(plant.A).max()
    assert abs(plant.B @ E - sp.eye_array(n)).max() < 1e-12


def test_a_dense_fold_is_offered_exactly_or_lumped(caplog):
    model = {"A": rod(40), "E": mass(40), "measured": 0}
    with pytest.raises(cx.InputError, match=r"dense.*descriptor=lump.*descriptor=exact"):
        inline(**model)
    exact = np.linalg.solve(mass(40).toarray(), rod(40).toarray())
    assert inline(**model, descriptor="exact").A.toarray() == pytest.approx(exact)
    assert inline(**model, descriptor="lump").A.toarray()[1, :4] * 6 == pytest.approx([1, -2, 1, 0])
    assert "approximation" in caplog.text
    with pytest.raises(cx.InputError, match="too large"):
        inline(rod(50_000), E=mass(50_000), measured=0, descriptor="exact")


def test_sensors_and_sizes():
    plant = inline(
        A,
        np.eye(2),
        C,
        states=["p", "v"],
        also_measured={"mix": {"p": 2, 1: -1}},
        noise={"mix": 0.1},
        disturbance={"v2": 5},
    )
    assert plant.C.toarray().tolist() == [[1, 0], [2, -1]]
    assert (plant.sensors, plant.noise.tolist()) == (("y1", "mix"), [1, 0.1])
    assert plant.B.diagonal().tolist() == [1, 5]
    assert inline(A, B, C, D=1, measured=[1]).C.toarray().tolist() == [[0, 1]]
    with pytest.raises(cx.InputError, match=r"plant\.measured: there is no state named 'q'"):
        inline(A, B, measured=["q"])


def test_statespace_objects():
    system = control.ss(A, B, C, 0, states=["p", "v"], outputs=["radar"])
    plant = cx.Plant.from_statespace(system)
    assert (plant.states, plant.sensors) == (("p", "v"), ("radar",))
    for same in (system, control.c2d(system, 0.1), scipy.signal.StateSpace(Ad, Bd, C, 0, dt=0.1)):
        assert cx.Plant.from_statespace(same).A.toarray() == pytest.approx(A)
    for wrong, words in (
        (control.ss(Ad, Bd, C, 0, True), "no sample time"),
        (control.ss(A, B, C, 1), "known_input"),
        (control.tf(1, [1, 1]), "control.ss"),
    ):
        with pytest.raises(cx.InputError, match=words):
            cx.Plant.from_statespace(wrong)


def test_the_command_line(coopexp, tmp_path):
    path = tmp_path / "modèle #2, k=3.mat"
    scipy.io.savemat(path, {"m": {"F": A, "G": B, "E": 3}})
    file = ["run", "pipeline=graph", "plant=file", f"plant.path={path}"]
    refused = coopexp(*file)
    assert refused.status == 2 and "m.F (2 × 2)" in refused.err
    names = ["plant.variables.A=m.F", "plant.variables.B=m.G", "plant.variables.E=false"]
    assert coopexp(*file, *names, "plant.measured={gap:{x1:1,x2:-1}}").status == 0
    written = ["plant.A=[[0,1],[-2,-1e-3]]", "plant.C=[1,0]", "plant.states=[p,v]"]
    parts = "plant.subsystems={body:[p,v]}"
    assert coopexp("run", "pipeline=graph", "plant=inline", *written, parts).status == 0
    missing = coopexp(*file[:3], "plant.path=nowhere.mat")
    assert missing.status == 2 and "nowhere.mat: There is no such file" in missing.err


@pytest.mark.parametrize(
    "text", ["[0 1; -2 -3]", "[0, 1; -2, -3];", "[0 -2; 1 -3]'", "[0 1\n-2 -3]"]
)
def test_matlab_brackets(text):
    assert inline(text, "[0; 1]", "[1 0]").A.toarray().tolist() == A.tolist()


@pytest.mark.parametrize("text", ["[0 1; -2 - 3]", "[0 1; -2 k]", "[0 1; -2]", "[0 1;; -2,, -3]"])
def test_matlab_brackets_with_more_than_numbers(text):
    with pytest.raises(cx.InputError, match="of A"):
        inline(text, B, C)


def test_matlab_brackets_on_the_command_line(coopexp, tmp_path):
    keys = ['plant.A="[0 1; -2 -3]"', 'plant.B="[0; 1]"', "plant.C=[1 0]", "hydra.run.dir=out"]
    done = coopexp("run", "pipeline=graph", "plant=inline", *keys)
    assert done.status == 0, done.err
    assert cx.plants.read(tmp_path / "out").A.toarray().tolist() == A.tolist()
