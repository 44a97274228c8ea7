"""Whatever a user's stage does, a run claims only what its files prove."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import coopexp as cx
from helpers import COMMAND, star_holds, summary

PARTS = """
import dataclasses, os
import pandas as pd
import coopexp as cx

def spoil(design):
    return dataclasses.replace(design, L=-9 * design.L)
def loosen(design):
    return cx.synthesis.multipliers(design.network, cx.Spec(design.alpha, gain_limit=2))
def same(design):
    return design
def rewire(design):
    return cx.graphs.required(cx.partitions.measured(cx.plants.chain(3, force=50.0)))
def scribble(folder):
    table = pd.read_parquet(file := folder.path / "gains.parquet")
    table.assign(value=-table.value).to_parquet(file)
def boast(folder):
    folder.summary.metrics["level"] = 0.001
def vouch(design):
    return type(cx.check(design))(True)
def claim(design):
    return {"level": 0.001, "true_level": 0.001, "mine": 2}
def refuse(design):
    raise cx.InputError("not this one")
def fail(design):
    raise cx.Failed("not this one")
def die(design):
    os.kill(os.getpid(), 9)
def pair(config, design):
    return {}
def typed(plant: cx.Plant):
    return {}
def slower(config):
    config["synthesis"]["alpha"] = 0.002
"""


@pytest.fixture
def own(coopexp, tmp_path, monkeypatch):
    """The arguments that run a small plant with one more stage."""
    Path("own/pipeline").mkdir(parents=True)
    Path("user_stages.py").write_text(PARTS)
    monkeypatch.syspath_prepend(tmp_path)

    def arguments(function, takes="design", base="design", **entry):
        entry |= {"_target_": f"user_stages.{function}", "takes": takes.split()}
        pipeline = {"defaults": [base, "_self_"], "stages": {"mine": entry}}
        Path("own/pipeline/own.yaml").write_text(json.dumps(pipeline))
        plant = ["plant=chain", "plant.size=3", "tracking.enabled=false"]
        return ["run", "--config-dir", "own", "pipeline=own", *plant, "hydra.run.dir=a"]

    yield arguments
    for name in ("user_stages", "user_helper"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "stage",
    [
        {"function": "spoil", "gives": "design"},
        {"function": "spoil", "base": "evaluate"},
        {"function": "rewire", "gives": "network"},
        {"function": "scribble", "takes": "folder"},
        {"function": "boast", "takes": "folder"},
    ],
    ids=lambda stage: stage["function"],
)
def test_a_change_after_the_check_is_checked(coopexp, own, stage):
    assert coopexp(*own(**stage)).status == 3
    result = summary("a")
    assert result["status"] == "failed" and "certificate check" in result["reason"]
    assert not {"level", "gamma", "true_level"} & set(result["metrics"])
    assert not Path("a/gains.parquet").exists() and coopexp("verify", "a").status == 3


@pytest.mark.parametrize(("function", "kept"), [("loosen", False), ("same", True)])
def test_a_sound_new_design_stands_without_the_old_ones_findings(coopexp, own, function, kept):
    assert coopexp(*own(function, base="evaluate", gives="design")).status == 0
    result, design = summary("a"), cx.load_design("a")
    assert result["status"] == "certified" and star_holds(design)
    assert result["metrics"]["level"] == design.level
    assert ("true_level" in result["metrics"]) == Path("a/trajectories.parquet").exists() == kept


def test_no_stage_can_vouch_for_a_baseline(coopexp, own):
    assert coopexp(*own("vouch", gives="verdict"), "synthesis=decentralized").status == 0
    assert summary("a")["status"] == "uncertified"


def test_reported_names_cannot_be_overwritten(coopexp, own):
    assert "is called mine_level" in coopexp(*own("claim")).out
    m = summary("a")["metrics"]
    assert (m["level"], m["mine_level"], m["mine"]) == (cx.load_design("a").level, 0.001, 2)
    assert "true_level" not in m


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        ({"function": "pair"}, "missing a required argument"),
        ({"function": "same", "takes": "plant design"}, "too many positional"),
        ({"function": "pair", "takes": "design config"}, "order: [config, design]"),
        ({"function": "typed"}, "a Design, but its argument plant is a Plant"),
        ({"function": "os"}, "not a function"),
        ({"function": "same", "after": "graph"}, "no earlier stage gives"),
        ({"function": "same", "after": "desing"}, "Did you mean 'design'"),
    ],
)
def test_a_stage_that_does_not_fit_is_refused_before_any_work(coopexp, own, stage, words):
    result = coopexp(*own(**stage))
    assert (result.status, result.out) == (2, "") and words in result.err
    assert "pipeline.stages.mine" in result.err and not Path("a").exists()


@pytest.mark.parametrize(("function", "status"), [("refuse", 2), ("fail", 3)])
def test_a_late_failure_keeps_the_checked_design(coopexp, own, function, status):
    result = coopexp(*own(function))
    assert result.status == status and "not this one" in result.out and "is kept" in result.out
    assert summary("a")["status"] == "failed" and star_holds(cx.load_design("a"))
    assert coopexp("verify", "a").status == 0


def test_a_killed_run_keeps_its_checked_design(coopexp, own):
    assert subprocess.run([*COMMAND, *own("die")], capture_output=True).returncode == -9
    result = coopexp("verify", "a")
    assert result.status == 0 and "is interrupted, and has a design with" in result.out
    assert coopexp("run", "from_run=a", "pipeline=simulate", "hydra.run.dir=b").status == 0
    assert summary("b")["metrics"]["level"] == summary("a")["metrics"]["level"]

    Path("a/summary.json").write_text(json.dumps(summary("a") | {"metrics": {}}))
    assert "before its design was checked" in coopexp("run", "from_run=a").err


def test_a_stage_may_change_the_config(coopexp, own):
    assert coopexp(*own("slower", "config", after="graph")).status == 0
    assert cx.load_design("a").alpha == 0.002


def test_a_sweep_returns_only_what_is_reported(coopexp, own):
    sweep = ["-m", "hydra.sweep.dir=s", "seed=0,1"]
    result = coopexp("run", *sweep, "returns=levle")
    assert result.status == 2 and "Did you mean 'level'" in result.err and not Path("s").exists()
    assert coopexp("run", *sweep, "pipeline=_network").status == 0
    assert coopexp(*own("claim"), *sweep, "returns=mine").status == 0
    result = coopexp(*own("claim"), *sweep, "returns=minee")
    assert result.status == 2 and "Did you mean 'mine'" in result.err


@pytest.mark.parametrize("file", ["user_stages.py", "user_helper.py"])
def test_changed_code_is_computed_again(coopexp, own, file):
    Path("user_helper.py").write_text("SIZE = 1\n")
    source = "def size(plant):\n    from user_helper import SIZE\n    return {'size': SIZE + 1}\n"
    Path("user_stages.py").write_text(source)
    sweep = [*own("size", "plant", "_network"), "-m", "hydra.sweep.dir=s", "seed=0"]
    assert "done before" not in coopexp(*sweep).out
    assert "done before" in coopexp(*sweep).out
    Path(file).write_text(Path(file).read_text().replace("1", "100"))
    sys.modules.pop("user_stages", None)
    assert "done before" not in coopexp(*sweep).out
    assert [summary(point)["metrics"]["size"] for point in ("s/0", "s/0-2")] == [2, 101]
