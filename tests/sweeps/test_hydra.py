"""Hydra's flags, grammar and settings mean here what its own manual says."""

import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

from coopexp.config import names, overrides
from coopexp.storage.secrets import redacted
from helpers import summary

SWEEP = ["run", "-m", "hydra.sweep.dir=s", "pipeline=bare", "--config-dir=own"]
BARE = "stages: {plant: {_target_: coopexp.runs.stages.plant, takes: [config], gives: plant}}"


@pytest.fixture(autouse=True)
def bare_pipeline(tmp_path):
    (tmp_path / "own/pipeline").mkdir(parents=True)
    (tmp_path / "own/pipeline/bare.yaml").write_text(BARE)


def points():
    return [summary(file.parent) for file in sorted(Path("s").glob("*/summary.json"))]


@pytest.mark.parametrize("flags", ["--exp=a.pickle", "--e a.pickle", "--experimental-rerun a"])
def test_no_spelling_reaches_hydras_unpickling(coopexp, flags):
    result = coopexp("run", *flags.split())
    assert result.status == 2 and "unpickle" in result.err


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        ("a=1 --multi b=2", ["--multirun"]),
        ("--config-d x=y a=1 b=2", ["--config-dir=x=y"]),
        ("a=1 -cjob b=2 --res", ["--cfg=job", "--resolve"]),
        ("--inf a=1 b=2", ["--info=all"]),
    ],
)
def test_flags_are_read_as_hydra_reads_them(line, flags):
    assert overrides.split(line.split()) == (flags, ["a=1", "b=2"])


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("--conf x", "ambiguous"),
        ("-m --cfg job", "exclude"),
        ("--resolve", "needs --cfg"),
        ("--info x", "choose"),
        ("seed=1,2", "Add -m"),
        ("seed=range(2)", "Add -m"),
        ("-m graph=glob(x*)", "no value"),
        ("-m seed=range(0)", "no value"),
        ("-m synthesis.alpha=interval(0.1,1)", "hydra/sweeper=optuna"),
    ],
)
def test_what_hydra_cannot_do_is_bad_input(coopexp, line, advice):
    result = coopexp("run", *line.split())
    assert result.status == 2 and advice in result.err
    assert not list(Path().glob("sweeps/*"))


@pytest.mark.parametrize(
    ("forms", "values"),
    [
        ("graph=glob([required,overlap])", ["overlap", "required"]),
        ("graph=glob(r*,exclude=ring)", ["required"]),
        ("seed=int(sort(tag(a,choice(1.0,2.0)),reverse=true))", ["2", "1"]),
        ("++simulation.x0=[1,2],[1,3]", ["[1,2]", "[1,3]"]),
        ("+noise@evaluation.published=none,sine", ["none", "sine"]),
        ("plant=chain,heat plant.size=3", ["chain", "heat"]),
    ],
)
def test_every_form_of_sweep(coopexp, forms, values):
    result = coopexp(*SWEEP, *forms.split())
    assert result.status == 0 and f"[{len(values)}/{len(values)}]" in result.out
    table = pd.read_parquet("s/sweep.parquet")
    assert table[overrides.key_of(forms)].astype(str).tolist() == values


def test_a_shuffled_sweep_resumes(coopexp):
    for _ in range(2):
        result = coopexp(*SWEEP, "seed=shuffle(range(4))")
    assert result.out.count("done before") == len(points()) == 4


def test_each_point_goes_to_its_own_experiment(coopexp, tracked):
    assert coopexp(*SWEEP, "tracking.experiment=choice(a,b)", track=True).status == 0
    assert coopexp("track", "s").status == 0
    assert len(tracked()) == 4
    for name, point in zip("ab", points(), strict=True):
        logged = tracked.client.get_run(point["mlflow_run_id"])
        parent = tracked.client.get_run(logged.data.tags["mlflow.parentRunId"])
        assert (parent.info.status, parent.data.metrics["points"]) == ("FINISHED", 1)
        home = tracked.client.get_experiment_by_name(name).experiment_id
        assert logged.info.experiment_id == parent.info.experiment_id == home


def test_an_unfinished_sweep_can_be_tracked(coopexp, tracked):
    coopexp(*SWEEP, "seed=0,1")
    sweep = json.loads(Path("s/sweep.json").read_text())
    Path("s/sweep.json").write_text(json.dumps(sweep | {"points": []}))
    Path("s/1/summary.json").write_text(json.dumps(summary("s/1") | {"status": "interrupted"}))
    assert "did not finish" in coopexp("track", "s").out
    assert {run.info.run_name: run.info.status for run in tracked()} == {
        "0 (seed)": "FINISHED",
        "sweep over seed": "KILLED",
    }


@pytest.mark.parametrize("flags", [["hydra.run.dir=s/0"], ["-m", "hydra.sweep.dir=s"]])
def test_with_chdir_paths_start_where_the_command_began(coopexp, tracked, monkeypatch, flags):
    Path("p.json").write_text(json.dumps({"A": [[-1]], "B": [[1]], "C": [[1]]}))
    Path("marker.py").write_text("def mark():\n    open('mark', 'w').close()\n")
    monkeypatch.syspath_prepend(Path.cwd())
    settings = ["plant=file", "plant.path=p.json", "pipeline=design", "hydra.job.chdir=true"]
    own = "+pipeline.stages.mark._target_=marker.mark"
    assert coopexp("run", *flags, *settings, own, track=True).status == 0
    assert Path("s/0/mark").exists() and Path(".coopexp/cache").is_dir()
    assert len(tracked("tags.status = 'certified'")) == 1


def test_points_from_earlier_runs_have_their_own_names(coopexp, run):
    coopexp(*SWEEP, f"from_run={run}", "seed=1,2", "tracking.name=trial")
    assert [point["name"] for point in points()] == ["1 (seed)", "2 (seed)"]


def test_a_name_begins_with_what_was_given_last():
    config, choices = {"plant": {"path": "a/b.mat"}, "from_run": None}, {"synthesis": "joint"}
    given = ["plant.path=a/b.mat", "seed=1", "synthesis.alpha=0.1", "pipeline=design"]
    assert names.of_run(config, choices, given) == "alpha=0.1 seed=1 b.mat/joint pipeline=design"


@pytest.mark.parametrize(
    "address",
    ["https://me:{}@127.0.0.1:1/a", "mysql://:{}@[::1]:1/db", "mysql://h/db?user=me&password={}"],
)
@pytest.mark.parametrize("password", ["s3cret", "s3,c/r@t(\\", "12"])
def test_a_password_is_replaced_by_a_reference_to_the_environment(address, password):
    uri = address.format(password)
    assert redacted(uri) == address.format("***")
    override = overrides.prepared(f"++tracking.uri={uri}", sweep=True)
    (variable,) = re.findall(r"\$\{oc.env:(\w+)\}", override)
    assert override == f'++tracking.uri="{address.format("${oc.env:" + variable + "}")}"'
    assert os.environ[variable] == password


@pytest.mark.parametrize("given", ["tracking.uri=http://me:s3cret@127.0.0.1:1", "experiment=own"])
def test_a_password_is_in_no_file(coopexp, given):
    Path("own/experiment").mkdir()
    Path("own/experiment/own.yaml").write_text(
        "# @package _global_\ntracking: {uri: 'http://me:s3cret@127.0.0.1:1'}"
    )
    result = coopexp(*SWEEP, given, "hydra.output_subdir=.hydra")
    files = [file for file in Path("s").rglob("*") if file.is_file()]
    assert result.status == 0 and Path("s/multirun.yaml") in files
    assert [file for file in files if b"s3cret" in file.read_bytes()] == []
    stored = yaml.safe_load(Path("s/0/config.yaml").read_text(encoding="utf-8"))
    assert stored["tracking"]["uri"] == "http://me:***@127.0.0.1:1"
