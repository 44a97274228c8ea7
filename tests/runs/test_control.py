"""`pipeline=control`, and its run folder."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la

import coopexp as cx
from coopexp import cli
from coopexp.analysis.closed_loop import control_rms
from helpers import ROOT, definite, summary

# The left tank overflows without the pumps, and the inflow is known.
TANKS = {
    "states": ["left", "right"],
    "A": [[0.3, 1], [1, -2]],
    "B": [[1, 0], [0, 1]],
    "inputs": ["inflow", "drain", "pump"],
    "Bu": [[1, 0, 0.3], [0, 1, 0]],
    "actuators": {"pump": "left", "drain": "right"},
    "measured": {"h1": "left", "h2": "right"},
    "subsystems": {"left": ["left"], "right": ["right"]},
    "operating_point": {"left": 2, "h1": 2, "pump": 5},
}
KEYS = ["pipeline=control", "control.input_weight=[2,0.5]", "control.limits={pump:[0,null]}"]
UNDRAWN = "~pipeline.stages.figures"
KINDS = {"output": ["plant.period=0.1", "control.within=1"], "state": ["control.feedback=state"]}


def model(folder=".", **changes):
    (file := Path(folder, "tanks.json")).write_text(json.dumps(TANKS | changes))
    return str(file)


@pytest.fixture(scope="module", params=KINDS)
def designed(request, tmp_path_factory):
    base = tmp_path_factory.mktemp("control")
    own = [
        "tracking.enabled=false",
        "cache.enabled=false",
        f"hydra.run.dir={base / 'run'}",
        UNDRAWN,
    ]
    assert cli.dispatch(["design", model(base), *KEYS, *KINDS[request.param], *own]) == 0
    return base / "run"


@pytest.fixture
def run(designed, tmp_path):
    return shutil.copytree(designed, tmp_path / "run")


def edit(run, name, change):
    table = pd.read_parquet(file := run / f"{name}.parquet")
    change(table).to_parquet(file)


def scaled(column, label, factor):
    return lambda t: t.assign(value=t.value.where(t[column] != label, factor * t.value))


@pytest.mark.slow
def test_a_run_holds_the_whole_controller(coopexp, run):
    told, design = summary(run), cx.load_design(run)
    assert (told["status"], told["format_version"]) == ("certified", 3) and cx.check(design)
    assert design.network.sites.tolist() == [-1, 1, 0]
    assert design.feedback.R.tolist() == [0, 0.5, 2] and design.feedback.limits[2, 0] == 0
    assert ("level" in told["metrics"]) == (told["feedback"] == "output")
    assert told["metrics"]["control_rms"] == pytest.approx(control_rms(design))
    assert told["metrics"]["control_energy"] < told["metrics"]["control_energy_bound"]
    said = coopexp("verify", run)
    assert said.status == 0 and "only while no command reaches a limit" in said.out
    plant = cx.plants.read(run / "plant.parquet")
    assert list(plant.actuators.items()) == [("pump", "left"), ("drain", "right")]

    page = (ROOT / "docs" / "run-folder.md").read_text(encoding="utf-8")
    for file in run.glob("*.parquet"):
        row, *_ = re.findall(rf"^\| [^|]*`{file.stem}`.*", page, re.MULTILINE)
        assert all(f"`{c}`" in row for c in pd.read_parquet(file) if c != "operating_point"), file


def test_the_closed_loop_can_be_checked_from_the_tables_alone(run):
    def matrix(table, name, *shape):
        entries, M = pd.read_parquet(run / f"{table}.parquet"), np.zeros(shape)
        entries = entries[entries.matrix == name]
        M[entries.row, entries.col] = entries.value
        return M

    told, weights = summary(run), pd.read_parquet(run / "control.parquet")
    A, B, C = (matrix("plant", name, 2, 2) for name in "ABC")
    Bu, L, F = matrix("plant", "Bu", 2, 3), matrix("gains", "L", 2, 2), matrix("gains", "F", 3, 2)
    Q, R = (np.diag(weights.value[weights.quantity == name]) for name in "QR")
    noise = L * pd.read_parquet(run / "sensors.parquet").noise.to_numpy()
    loop = np.block([[A - L @ C, 0 * A, B, -noise], [Bu @ F, A - Bu @ F, B, 0 * L]])
    W = la.block_diag(0 * Q, Q) + np.c_[F, -F].T @ R @ np.c_[F, -F]
    if told["feedback"] == "state":
        loop, W = loop[2:, 2:], W[2:, 2:]
    P, state = matrix("certificate", "P_control", *W.shape), np.eye(*loop.shape)
    if period := told.get("period"):
        rise = loop.T @ P @ loop - np.exp(-told["alpha"] * period) * state.T @ P @ state
    else:
        rise = state.T @ P @ loop + loop.T @ P @ state + told["alpha"] * state.T @ P @ state
    for factor in (1, 0.9):
        supply = la.block_diag(-W, (factor * told["metrics"]["control_level"]) ** 2 * np.eye(4))
        assert definite(P) and definite(supply - rise) == (factor == 1)


@pytest.mark.parametrize(
    ("table", "change", "status"),
    [
        ("gains", scaled("matrix", "F", 0.5), 3),
        ("gains", lambda t: t[t.matrix != "F"], 3),
        ("gains", lambda t: t.assign(estimator=t.estimator.where(t.matrix != "F", 0)), 3),
        ("control", scaled("quantity", "Q", 2), 3),
        ("control", scaled("quantity", "R", -1), 3),
        ("control", lambda t: t[1:], 2),
        ("certificate", scaled("matrix", "P_control", 0.1), 3),
        ("certificate", lambda t: t[t.matrix != "P_control"], 3),
        ("links", lambda t: t[~t.kind.isin(["control", "command"])], 3),
        ("inputs", lambda t: t.assign(estimator=[None, 0, 1]), 3),
        ("inputs", lambda t: t.assign(estimator=[None, 0, 7]), 2),
        ("inputs", lambda t: t.drop(columns="estimator"), 2),
    ],
)
def test_a_changed_table_does_not_verify(coopexp, run, table, change, status):
    edit(run, table, change)
    assert coopexp("verify", run).status == coopexp("export", run).status == status


@pytest.mark.parametrize(("factor", "status"), [(0.9, 3), (-1, 3), (1.1, 0)])
def test_only_a_true_control_level_verifies(coopexp, run, factor, status):
    told = summary(run)
    told["metrics"]["control_level"] *= factor
    (run / "summary.json").write_text(json.dumps(told))
    assert coopexp("verify", run).status == status


def test_the_other_commands_take_a_controller(coopexp, run):
    assert coopexp("reproduce", run).status == 0
    assert coopexp("export", run, "--format", "c", "--period", "0.1", "-o", "c").status == 0
    assert coopexp("run", f"from_run={run}", "pipeline=evaluate", "hydra.run.dir=again").status == 0
    assert summary("again")["metrics"] == pytest.approx(summary(run)["metrics"])
    changed = coopexp("run", f"from_run={run}", "pipeline=control", "control.within=2")
    assert changed.status == 2 and "control cannot change" in changed.err
    assert coopexp("compare", run, "again").out.split()[2] == "control_rms"

    plant = cx.load_design(run).network.plant
    log = pd.DataFrame(np.tile(np.concatenate(plant.offsets[1:]), (30, 1)))
    log.columns = [*plant.inputs, *plant.sensors]
    log.assign(time=0.1 * log.index).to_csv("log.csv", index=False)
    estimated = coopexp("estimate", run, "log.csv", "-o", "found.csv")
    assert estimated.status == 0 if plant.period else "no estimators to run" in estimated.err


def test_a_stored_loop_is_deployed_and_drawn(coopexp, run):
    late = ["pipeline=deploy", "deployment.delay=0.1", "simulation.horizon=2"]
    assert coopexp("run", f"from_run={run}", *late, "hydra.run.dir=late").status == 0
    assert summary("late")["metrics"]["growth_rate"] < 0
    loops = pd.read_parquet("late/closed_loop.parquet").loop.unique()
    assert sorted(loops) == ["central", "deployed", "design", "open"]
    assert Path("late/figures/closed_loop.png").exists()


@pytest.mark.parametrize("feedback", KINDS)
def test_a_controller_on_a_channel_is_stored_whole(coopexp, feedback):
    channel = ["plant.period=0.1", "channel.delay=0.1", "channel.loss=0.1", "plant.every={h2:2}"]
    keys = [*KEYS, *channel, f"control.feedback={feedback}", "plant.biases={pump:0.3}", UNDRAWN]
    result = coopexp("design", model(), *keys, "simulation.horizon=2", "hydra.run.dir=a")
    assert result.status == 0 and "the last part that it got" in result.out
    assert control_rms(cx.load_design("a")) == pytest.approx(summary("a")["metrics"]["control_rms"])
    assert "(★★★)" in coopexp("verify", "a").out
    told = summary("a")
    Path("a/summary.json").write_text(json.dumps(told | {"channel": {"delay": 0.1, "loss": 0.8}}))
    assert coopexp("verify", "a").status == 3


def test_a_sweep_ranks_by_the_cost_and_caches_each_controller(coopexp):
    keys = ["design", model(), *KEYS, *KINDS["state"], UNDRAWN]
    assert coopexp(*keys, "-m", "control.within=3,1", "hydra.sweep.dir=sweep").status == 0
    table = pd.read_parquet("sweep/sweep.parquet")
    assert table["control.within"].tolist() == [1, 3] and table.links.tolist() == [2, 0]
    assert coopexp(*keys, "control.within=3", "seed=1", "hydra.run.dir=again").status == 0
    assert "design" in summary("again")["reused"]
    assert summary("again")["metrics"]["control_rms"] == table.control_rms[1]


@pytest.mark.parametrize(
    ("changes", "keys", "status", "words"),
    [
        ({"actuators": []}, [], 2, "no actuator: plant.actuators is empty"),
        (
            {"A": [[0.3, 0], [1, -2]], "actuators": ["drain"]},
            [],
            3,
            "reaches the mode at 0.3, in left",
        ),
        ({}, ["control.state_weight={left:-1}"], 2, "control.state_weight.left must be"),
        ({}, ["control.input_weight=[1,2,3]"], 2, "3 entries, but there are 2 actuators"),
        ({}, ["control.limits=[-1,1]"], 2, "excludes the operating point, where pump is 5"),
        ({}, ["control.feedback=states"], 2, "control.feedback cannot be 'states'"),
        ({}, ["control.within=2", "pipeline=design"], 2, "Add pipeline=control"),
    ],
)
def test_a_refusal_names_its_cause(coopexp, changes, keys, status, words):
    result = coopexp("design", model(**changes), "pipeline=control", *keys, "hydra.run.dir=a")
    assert result.status == status and words in " ".join((result.out + result.err).split())
    assert Path("a/summary.json").exists() == (status == 3)


def test_a_plant_or_a_run_without_inputs_is_refused(coopexp, finished_run):
    result = coopexp("run", "pipeline=control")
    assert result.status == 2 and "no actuator" in result.err and "plant.Bu=B" in result.err
    result = coopexp("run", "pipeline=control", f"from_run={finished_run}")
    assert result.status == 2 and "has no feedback" in result.err


def test_a_run_without_feedback_keeps_the_actuators_places(coopexp):
    places = {"pump": "right", "drain": None}
    keys = ["pipeline=design", "hydra.run.dir=a"]
    assert coopexp("design", model(actuators=places), *keys).status == 0
    assert cx.plants.read("a/plant.parquet").actuators == places


def test_a_method_that_a_controller_does_not_use_gets_a_notice(coopexp):
    keys = ["synthesis=multipliers", "synthesis.counting=paper", "synthesis.alpha=0.1", UNDRAWN]
    said = coopexp("design", model(), *KEYS, *KINDS["state"], *keys)
    assert "synthesis, synthesis.counting: not used" in " ".join((said.out + said.err).split())


def test_controllers_with_other_actuators_are_not_ranked_together(coopexp):
    keys = [*KEYS, *KINDS["state"], UNDRAWN, "simulation.horizon=1"]
    for name, Bu in (("weak", TANKS["Bu"]), ("strong", [[1, 0, 3], [0, 1, 0]])):
        assert coopexp("design", model(Bu=Bu), *keys, f"hydra.run.dir={name}").status == 0
    said = coopexp("compare", "weak", "strong")
    assert "actuators or their cost" in " ".join((said.out + said.err).split())
