import json

import control
import numpy as np
import pytest
import scipy.io
from controllers import controller

import coopexp as cx
from coopexp.export import statespace
from helpers import every_link

both_times = pytest.mark.parametrize("period", [None, 0.05], ids=["continuous", "discrete"])


def errors(design, u, v, eta, x0):
    """The plant, in deviations, and the exported systems beside it, in absolute values."""
    plant, part, models = design.network.plant, design.network.partition, cx.estimators(design)
    outputs = [name for m in models for name in m.outputs[: len(m.states)]]
    inputs = [*plant.sensors, *plant.inputs, "one"]
    joined = control.interconnect([m.to_control() for m in models], inplist=inputs, outlist=outputs)
    A, B, C, Bu, D = (M.toarray() for M in (plant.A, plant.B, plant.C, plant.Bu, plant.D))
    x_op, u_op, y_op = plant.offsets
    # From (u, v, η, 1) to (y, u, 1), and to x.
    through = np.block(
        [
            [D, np.zeros((3, 2)), np.diag(plant.noise), y_op[:, None]],
            [np.eye(2, 7), u_op[:, None]],
            [np.eye(1, 8, 7)],
        ]
    )
    source = control.ss(
        A, np.c_[Bu, B, np.zeros((6, 4))], np.r_[C, np.zeros((3, 6))], through, plant.period or 0
    )
    times, drive = 0.05 * np.arange(u.shape[1]), np.r_[u, v, eta, np.ones((1, u.shape[1]))]
    start = np.concatenate([x0, *(m.initial for m in models)])
    whole = control.series(source, control.ss(joined))
    response = control.forced_response(whole, times, drive, start)
    return (response.states[:6].T + x_op)[:, part.state] - response.outputs.T


@both_times
def test_joined_systems_give_the_stacked_errors(period):
    design, rng = every_link(period), np.random.default_rng(0)
    u, v, eta, x0 = (rng.standard_normal(shape) for shape in ((2, 60), (2, 60), (3, 60), 6))
    s = design.error_system
    B = np.c_[s.B_v.toarray(), s.B_eta.toarray()]
    stacked = control.ss(s.A.toarray(), B, np.eye(7), 0, period or 0)
    start = x0[design.network.partition.state]
    expected = control.forced_response(stacked, 0.05 * np.arange(60), np.r_[v, eta], start)
    assert errors(design, u, v, eta, x0) == pytest.approx(expected.outputs.T, abs=1e-10)


@both_times
def test_a_known_input_leaves_the_error_as_it_is(period):
    u, x0 = 10 * np.random.default_rng(1).standard_normal((2, 60)), np.arange(6.0)
    driven, idle = (errors(every_link(period), w, 0 * u, np.zeros((3, 60)), x0) for w in (u, 0 * u))
    assert driven == pytest.approx(idle, abs=1e-10) and abs(idle).max() > 1


def test_each_estimator_lists_what_it_needs():
    a, b, c = cx.estimators(every_link())
    assert [m.known_inputs for m in (a, b, c)] == [["heat", "fan"], ["fan"], ["fan"]]
    assert a.outputs == ["x1_at_a", "x2_at_a", "y3_part_at_a", "y1_innovation"]
    assert a.inputs == [
        *("y1", "x3_at_b", "y1_part_at_b", "y1_part_at_c", "y2_innovation", "heat", "fan", "one")
    ]
    assert a.initial.tolist() == [20, 0] and c.initial.tolist() == [-3, 0, 0]


def test_holding_keeps_the_outputs_and_the_operating_point():
    design = every_link()
    for continuous, sampled in zip(cx.estimators(design), cx.estimators(design, 0.1), strict=True):
        held = control.c2d(continuous.to_control(), 0.1)
        for key in "ABCD":
            assert getattr(sampled, key) == pytest.approx(getattr(held, key), abs=1e-12)


def test_a_discrete_design_is_exported_at_its_own_period_only():
    design = every_link(0.05)
    assert np.array_equal(cx.estimators(design)[0].A, cx.estimators(design, 0.05)[0].A)
    with pytest.raises(cx.InputError, match=r"own period of 0\.05"):
        cx.estimators(design, 0.1)


def test_a_name_that_is_taken_gets_a_number():
    plant = cx.Plant.from_matrices(
        [[-1]], [1], [1], Bu=[1], sensors=["one"], inputs=["x1_at_1"], operating_point={"x1": 1}
    )
    design = cx.synthesis.sparse(cx.graphs.required(cx.partitions.own(plant)), cx.Spec())
    assert cx.estimators(design)[0].inputs == ["one", "x1_at_1_2", "one_2"]


def test_the_files_hold_every_field(tmp_path):
    content = statespace.content(every_link(0.05), None)
    for kind in ("json", "npz", "mat"):
        with (tmp_path / f"e.{kind}").open("wb") as file:
            getattr(statespace, f"write_{kind}")(content, file)
    text, npz = json.loads((tmp_path / "e.json").read_bytes()), np.load(tmp_path / "e.npz")
    mat = scipy.io.loadmat(tmp_path / "e.mat", simplify_cells=True)
    assert text["period"] == npz["period"] == mat["period"] == 0.05
    for k, model in enumerate(cx.estimators(every_link(0.05))):
        for key in ("A", "B", "C", "D", "initial"):
            for found in (text["estimators"][k][key], npz[f"{key}_{k}"], mat["estimators"][k][key]):
                assert np.array_equal(found, getattr(model, key))
        assert text["estimators"][k]["known_inputs"] == model.known_inputs
    assert list(npz["wiring_sensor"]) == [row["sensor"] for row in text["wiring"]]
    sent = {"signal": "y1_innovation", "source": "a", "target": "c", "kind": "innovation"}
    assert sent | {"state": "", "sensor": "y1"} in text["wiring"]


def test_a_plain_design_has_no_further_fields(example):
    content = statespace.content(example, None)
    assert " ".join(content["estimators"][0]) == "name inputs outputs states sensors A B C D"
    assert " ".join(content["wiring"][0]) == "signal source target state kind"


@pytest.mark.parametrize("every", [1, [1, 5, 1]])
def test_models_of_a_design_for_slow_sensors_come_with_a_notice(every, caplog):
    cx.estimators(controller(0.1, every=every))
    assert ("the gains of y2 are made for" in caplog.text) == (every != 1)


def test_the_models_start_at_x0():
    plant = cx.Plant.from_matrices([[0.5]], [1], [1], period=1, x0=[7])
    (model,) = statespace.content(cx.design(plant), None)["estimators"]
    assert model["initial"].tolist() == [7]
