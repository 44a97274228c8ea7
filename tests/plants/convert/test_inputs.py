"""Known inputs, operating points, biases and periods."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import coopexp as cx
from coopexp.plants import inline
from helpers import public_data

A, B, C = np.array([[0, 1], [-2, -3.0]]), np.array([[0], [1.0]]), np.array([[1.0, 0]])
Bu, D = np.array([[1, 0], [2, 3.0]]), np.array([[0, 0.5]])
Ad, both, *_ = scipy.signal.cont2discrete((A, np.c_[B, Bu], C, 0), 0.1)
Bd, Bud = both[:, :1], both[:, 1:]
HEATER = """
A: [[-0.00848558, 0.0015663], [0.0550937, -0.0550937]]
Bu: [0.0053091, 0]
B: [0.05, 0]
states: [heater, probe]
inputs: [Q1]
measured: {T1: probe}
noise: 0.1
operating_point: {heater: 22.2, probe: 22.2, T1: 22.2}
biases: [Q1]
"""


def assert_has(plant, **matrices):
    for name, M in matrices.items():
        M = np.array(M, float)
        np.testing.assert_allclose(getattr(plant, name).toarray(), M, 1e-9, 1e-14, strict=True)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({"A": A, "B": B, "Bu": Bu, "D": D}, {}),
        ({"A": A, "B": B, "B_u": Bu, "D_u": D}, {}),
        ({"A": A, "Bw": B, "Bu": Bu, "D": D}, {"variables": {"B": "Bw"}}),
        ({"A": A, "B": B, "B2": Bu, "D": D}, {"variables": {"Bu": "B2"}}),
        ({"A": A, "B": Bu, "W": B, "D": D}, {"variables": {"B": "W", "Bu": "B"}}),
        ({"A": A, "B": B, "D": D}, {"Bu": "[1 0; 2 3]"}),
        ({"A": 2 * A, "B": 2 * B, "Bu": 2 * Bu, "D": D, "E": 2 * np.eye(2)}, {}),
        ({"A": Ad, "B": Bd, "Bu": Bud, "D": D, "Ts": 0.1}, {}),
    ],
)
def test_known_inputs_in_a_file(content, options, read):
    plant = read(content | {"C": C}, **options)
    assert_has(plant, A=A, B=B, Bu=Bu, D=D)
    assert (plant.inputs, plant.period) == (("u1", "u2"), None)


@pytest.mark.parametrize("options", [{"Bu": "B"}, {"variables": {"Bu": "B"}}])
@pytest.mark.parametrize("tag", ["", "c"])
def test_the_known_inputs_may_enter_with_the_disturbances(tag, options, read):
    names = np.array(["left", "right"], object)
    plant = read({f"A{tag}": A, f"B{tag}": Bu, "C": C, "D": D, "InputName": names}, **options)
    assert_has(plant, B=Bu, Bu=Bu, D=D)
    assert plant.inputs == ("left", "right")


def test_a_lone_Bu_is_not_guessed(read):
    content = {"A": A, "Bu": Bu, "C": C}
    with pytest.raises(cx.InputError, match=r"variables\.B=Bu.*add plant\.variables\.Bu=Bu"):
        read(content)
    assert read(content, variables={"B": "Bu"}).inputs == ()
    assert_has(read(content, variables={"B": "Bu", "Bu": "Bu"}), B=Bu, Bu=Bu)
    assert read(content | {"B": B}, variables={"Bu": False}).inputs == ()


def test_variables_that_only_share_a_name_get_a_notice(read, caplog):
    assert read({"A": A, "B": B, "C": C, "Bu": np.ones((3, 3))}).inputs == ()
    assert_has(read({"A": A, "B": B, "C": C, "Bu": B, "d": 0.5}), D=[[0.5]])
    assert_has(read({"A": A, "B": B, "C": C, "Bu": B, "d": np.arange(11), "e": 2.7}), D=[[0]])
    assert [line[:15] for line in caplog.messages] == ["Bu is not used:", "d is taken as D"]


def test_tables_name_the_inputs_and_are_matched_by_name(tmp_path):
    tables = {"A": ",p,v\np,0,1\nv,-2,-3", "B": "0\n1", "C": ",p,v\ny,1,0"}
    tables |= {"Bu": ",left,right\nv,2,3\np,1,0", "D": ",right,left\ny,0.5,0"}
    for name, text in tables.items():
        (tmp_path / f"rod_{name}.csv").write_text(text)
    for path in (tmp_path, tmp_path / "rod", tmp_path / "rod_A.csv"):
        assert_has(plant := cx.plants.read(path), Bu=Bu, D=D)
        assert plant.inputs == ("left", "right")
    (tmp_path / "rod_Bu.csv").rename(tmp_path / "rod_Bu.xls")
    with pytest.raises(cx.InputError, match=r"rod_Bu\.xls belongs to the set"):
        cx.plants.read(tmp_path)


def test_added_sensors_have_no_feedthrough():
    assert_has(inline(A, B, C, D, Bu=Bu, also_measured=[1]), D=[[0, 0.5], [0, 0]])
    assert_has(inline(A, B, C, D, Bu=Bu, measured=[1]), D=[[0, 0]])
    assert_has(inline(A, B, np.eye(2), [3, 4], Bu="B"), Bu=B, D=[[3], [4]])


def test_a_system_of_python_control():
    system = control.ss(A, np.c_[Bu, B], C, np.c_[D, 0], inputs=["f", "g", "wind"])
    plant = cx.Plant.from_statespace(system, inputs=["f", "g"], period=0.1)
    assert_has(plant, A=Ad, B=Bd, Bu=Bud, D=D)
    assert (plant.inputs, plant.period) == (("f", "g"), 0.1)
    assert cx.Plant.from_statespace(system, Bu="B").inputs == ("f", "g", "wind")
    assert_has(cx.Plant.from_statespace(system, inputs=["f"]), D=[[0]], Dv=[[0.5, 0]])
    assert_has(cx.Plant.from_statespace(system, Dv=system.D), Dv=system.D)
    for dt, expected in ((0.1, (0.1, False)), (True, (1, True))):
        plant = cx.Plant.from_statespace(control.ss(Ad, Bd, C, 0, dt), period="model")
        assert (plant.period, plant.per_step) == expected


@pytest.mark.parametrize(
    ("content", "options", "period"),
    [
        ({"A": A, "B": B}, {"period": 0.1}, 0.1),
        ({"A": Ad, "B": Bd, "Ts": 0.1}, {"period": "model"}, 0.1),
        ({"A": Ad, "B": Bd, "Ts": 0.1}, {"period": 0.1}, 0.1),
        ({"A": Ad, "B": Bd}, {"period": "model", "sample_time": 0.1}, 0.1),
        ({"Ad": Ad, "Bd": Bd}, {"period": 0.1}, 0.1),
        ({"Ad": Ad, "Bd": Bd}, {"period": "model"}, None),
        ({"A": Ad, "B": Bd, "Ts": -1}, {"period": "model"}, None),
        ({"A": Ad, "B": Bd}, {"period": "model", "sample_time": -1}, None),
    ],
)
def test_a_discrete_plant(content, options, period, read):
    plant = read(content | {"C": C}, **options)
    assert_has(plant, A=Ad, B=Bd)
    assert (plant.period, plant.per_step) == (period or 1, not period)


def test_another_period_resamples_and_a_continuous_model_stays(read):
    assert_has(inline(Ad, Bd, C, sample_time=0.1, period=0.2), A=Ad @ Ad, B=Bd + Ad @ Bd)
    assert inline(A, B, C, period="model").period is None
    assert inline(Ad, Bd, C, sample_time=0, period="model").period is None


@pytest.mark.parametrize("M", [[[0.5, 1], [0, -1.1]], [[0.9, 1], [0, 0]]])
def test_models_with_no_continuous_form(M, read):
    assert_has(read({"A": M, "B": np.eye(2), "C": C, "Ts": 2}, period="model"), A=M)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"A": Ad, "period": "model"}, "sample_time=<seconds>.*continuous: plant.sample_time=0"),
        ({"A": Ad, "period": 0.25}, r"sample_time=0\.25"),
        ({"A": Ad, "sample_time": -1}, "plant.period=model"),
        ({"period": "fast"}, "null, model or a positive time"),
        ({"period": 0}, "null, model or a positive time"),
        ({"D": 1}, "plant.Bu=B"),
        ({"D": 1, "Bu": Bu}, "D is 1 × 1.* 1 × 2"),
        ({"Bu": [1, 2, 3]}, "Bu is 3 × 1"),
        ({"Bu": "G"}, "a matrix, or B"),
        ({"inputs": ["f"]}, "plant.Bu=B"),
        ({"inputs": ["f"], "Bu": Bu}, "2 inputs but 1"),
        ({"operating_point": {"u1": 3}}, "'u1' is no state, input or sensor"),
        ({"biases": ["x1"]}, "no sensor or input named 'x1'"),
        ({"biases": {"y1": -1}}, r"plant\.biases\.y1 must be"),
        ({"biases": ["y1", "y1"]}, "occur twice: bias_y1"),
        ({"biases": ["y1", "u1"], "Bu": "B"}, "biases on y1, u1 can cancel"),
        ({"biases": "y1", "A": [[0, 1], [0, -1]]}, "bias on y1, with a steady shift of x1,"),
        ({"biases": "u1", "Bu": [0, 0]}, "a bias on u1 changes no reading"),
    ],
)
def test_refusals_say_what_to_do(options, words):
    with pytest.raises(cx.InputError, match=words):
        inline(**{"A": A, "B": B, "C": C} | options)


def test_a_bias_is_one_more_state():
    parts = {"one": {"states": ["x1"], "sensors": ["y1"]}, "two": {"states": [1], "sensors": [1]}}
    model = {"Bu": Bu, "D": [[0, 0.5], [0, 0]], "subsystems": parts, "noise": 3}
    plant = inline(A, B, np.eye(2), **model, biases={"u2": 0.2, "y2": None})
    assert plant.states == ("x1", "x2", "bias_u2", "bias_y2")
    assert plant.subsystems.of_state.tolist() == [0, 1, 1, 1]
    assert_has(
        plant,
        A=[[0, 1, 0, 0], [-2, -3, 3, 0], [0] * 4, [0] * 4],
        B=la.block_diag(B, 0.2, 0.03),
        Bu=np.r_[Bu, np.zeros((2, 2))],
        C=[[1, 0, 0.5, 0], [0, 1, 0, 1]],
    )


def test_a_bias_is_the_same_before_and_after_sampling():
    before = inline(A, B, C, Bu=Bu, biases=["y1"], period=0.1)
    after = inline(Ad, Bd, C, Bu=Bud, biases=["y1"], sample_time=0.1, period="model")
    assert_has(after, **{M: getattr(before, M).toarray() for M in ("A", "B", "Bu", "C")})


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), discrete=st.booleans())
def test_biases_are_refused_exactly_where_a_rank_says_so(seed, discrete):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 5), rng.integers(1, 4)
    M = rng.integers(-2, 3, (n + p, n + 2)) * (rng.random((n + p, n + 2)) < 0.6)
    M = np.c_[M, np.eye(n + p)[:, n:]]
    names = ["u1", "u2", *(f"y{k + 1}" for k in range(p))]
    picked = rng.permutation(len(names))[: rng.integers(1, 4)]
    rank = np.linalg.matrix_rank
    seen = rank(np.c_[M[:, :n], M[:, n + picked]]) == rank(M[:, :n]) + len(picked)
    units = 10 ** rng.uniform(-3, 3, n)
    model = {"A": units[:, None] * M[:n, :n] / units + discrete * np.eye(n), "B": units}
    model |= {
        "Bu": units[:, None] * M[:n, n : n + 2],
        "C": M[n:, :n] / units,
        "D": M[n:, n : n + 2],
    }
    try:
        inline(**model, biases=[names[k] for k in picked], sample_time=1 * discrete, period="model")
    except cx.InputError as error:
        assert not seen and "undetectable" in str(error)
    else:
        assert seen


def test_biases_of_a_long_rod():
    n = 10_000
    rod = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    model = {"A": rod, "B": np.eye(1, n).T, "Bu": "B", "measured": {"y": n // 2}}
    assert inline(**model, biases=["u1"]).n == n + 1
    with pytest.raises(cx.InputError, match="biases on u1, y can cancel"):
        inline(**model, biases=["u1", "y"])


def test_a_model_file_and_its_run(coopexp, tmp_path, caplog):
    (tmp_path / "heater.yaml").write_text(HEATER)
    plant = cx.plants.read(tmp_path / "heater.yaml", period=1)
    assert (plant.states, plant.inputs) == (("heater", "probe", "bias_Q1"), ("Q1",))
    assert [part.tolist() for part in plant.offsets] == [[22.2, 22.2, 0], [0], [22.2]]
    assert not caplog.messages
    keys = ["plant=file", "plant.path=heater.yaml", "plant.period=1", "hydra.run.dir=out"]
    assert coopexp("run", "pipeline=graph", *keys).status == 0
    again = cx.plants.read(tmp_path / "out", period="model")
    assert_has(again, **{M: getattr(plant, M).toarray() for M in ("A", "B", "Bu", "C", "D")})
    assert (again.inputs, again.period) == (("Q1",), 1)
    assert again.operating_point == plant.operating_point
    cx.plants.read(tmp_path / "heater.yaml", measured=["heater"])
    assert "leaves these sensors at 0, though what they read is not: y_heater (22.2)" in caplog.text


def test_the_model_file_follows_the_measured_heater(tmp_path):
    _, T1, _, Q1, _ = np.loadtxt(
        public_data("tclab/tclab_sine_test_5min_period.csv"), delimiter=",", skiprows=1
    ).T
    (tmp_path / "heater.yaml").write_text(HEATER)
    plant = cx.plants.read(tmp_path / "heater.yaml", period=1)
    system = (*(M.toarray() for M in (plant.A, plant.Bu, plant.C, plant.D)), plant.period)
    y = scipy.signal.dlsim(system, Q1 - plant.offsets[1])[1].ravel() + plant.offsets[2]
    assert np.sqrt(np.mean((y - T1) ** 2)) == pytest.approx(0.31, abs=0.02)


def test_a_document_may_say_that_Bu_is_B(tmp_path, caplog):
    text = "A: [[0, 1], [-2, -3]]\nB: [0, 1]\nC: [1, 0]\ninputs: [force]\n"
    (tmp_path / "m.yaml").write_text(text)
    assert cx.plants.read(tmp_path / "m.yaml").inputs == () and "plant.Bu=B" in caplog.text
    (tmp_path / "m.yaml").write_text(text + "Bu: B\nD: 2")
    assert_has(cx.plants.read(tmp_path / "m.yaml"), B=B, Bu=B, D=[[2]])
