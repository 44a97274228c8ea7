"""Runs whose design is made for delay, loss and slow sensors."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopexp as cx
from coopexp import cli
from coopexp.analysis.bounds import Central
from coopexp.commands import design as design_command
from coopexp.config.schema import shipped
from helpers import public_data, summary

CHAIN = ["plant=chain", "plant.size=3", "plant.period=0.1", "partition=own"]
SPARSE = ["synthesis=sparse", "synthesis.norm=h2", "synthesis.seconds=2"]
RADIO = ["channel.delay=0.2", "channel.loss=0.1", "plant.every={y2: [2, 1]}", "plant.dropout=0.1"]
LEAKY = [*CHAIN, *SPARSE, *RADIO, "synthesis.leak=0.05"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("channel") / "run"
    quiet = ["tracking.enabled=false", "cache.enabled=false", f"hydra.run.dir={path}"]
    assert cli.dispatch(["run", *LEAKY, "pipeline=design", *quiet]) == 0
    return path


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "earlier")


def restate(run, section, **values):
    told = summary(run)
    told[section] |= values
    (run / "summary.json").write_text(json.dumps(told))


def rewrite(run, name, change):
    file = run / f"{name}.parquet"
    change(pd.read_parquet(file)).to_parquet(file)


def test_the_folder_holds_the_design_with_its_channel(coopexp, run):
    told, design = summary(run), cx.load_design(run)
    assert (told["status"], told["format_version"]) == ("certified", 3)
    assert told["channel"] == {"delay": 0.2, "loss": 0.1} == vars(design.network.channel)
    assert 0 < told["metrics"]["leak"] == design.leak <= 0.05 and design.input_leak == 0
    schedule = design.network.plant.schedule
    assert np.c_[schedule.every, schedule.phase].tolist() == [[1, 0], [2, 1], [1, 0]]
    for name in ("links", "windows", "certificate", "sensors"):
        rewrite(run, name, lambda table: table.sample(frac=1, random_state=0))
    assert coopexp("verify", run).status == 0


@pytest.mark.parametrize(
    "change",
    [
        lambda run, m: restate(run, "metrics", level=0.9 * m["level"]),
        lambda run, m: restate(run, "metrics", **{k: 0.9 * m[k] for k in ("gamma", "omega")}),
        lambda run, m: restate(run, "metrics", leak=0.8 * m["leak"]),
        lambda run, m: restate(run, "metrics", leak=0),
        lambda run, m: restate(run, "channel", loss=0.3),
        lambda run, m: restate(run, "channel", delay=0.3),
        lambda run, m: restate(run, "channel", delay=1e12),
        lambda run, m: restate(run, "channel", delay=0, loss=0),
        lambda run, m: rewrite(run, "sensors", lambda t: t.assign(every=2)),
        lambda run, m: rewrite(run, "sensors", lambda t: t.assign(every=[1, 10**8, 1])),
        lambda run, m: rewrite(run, "sensors", lambda t: t.assign(dropout=0.5)),
        lambda run, m: rewrite(run, "windows", lambda t: t.assign(value=1.01 * t.value)),
        lambda run, m: rewrite(run, "links", lambda t: t[1:]),
        lambda run, m: rewrite(run, "links", lambda t: t.assign(source=t.target)),
        lambda run, m: rewrite(run, "certificate", lambda t: t[t.matrix != "P_leak"]),
    ],
    ids=[
        *("level", "γ and ω", "leak", "no leak", "loss", "delay", "huge delay", "no channel"),
        *("every", "huge cycle", "dropout", "windows", "link", "source", "no P for the leak"),
    ],
)
def test_verify_fails_beyond_what_the_design_bears(coopexp, run, change):
    change(run, summary(run)["metrics"])
    done = coopexp("verify", run)
    assert done.status == 3 and "does not hold" in done.out


@pytest.mark.parametrize(
    "change",
    [
        lambda run: restate(run, "channel", loss=1),
        lambda run: restate(run, "channel", jitter=1),
        lambda run: restate(run, "metrics", leak="none"),
        lambda run: rewrite(run, "sensors", lambda t: t.assign(every=0)),
        lambda run: rewrite(run, "sensors", lambda t: t.drop(columns="phase")),
        lambda run: rewrite(run, "windows", lambda t: t.assign(col=99)),
    ],
)
def test_damage_is_named(coopexp, run, change):
    change(run)
    done = coopexp("verify", run)
    assert done.status == 2 and "is damaged" in done.err


def test_the_cache_tells_channels_apart_and_keeps_all_of_a_design(coopexp):
    settings = [*CHAIN, *SPARSE[:2], "plant.size=2", "pipeline=design"]
    for name, delay in (("a", 0.1), ("b", 0.2), ("c", 0.1)):
        coopexp("run", *settings, f"channel.delay={delay}", f"hydra.run.dir={name}")
    assert [summary(name)["reused"] for name in "abc"] == [[], [], ["design"]]
    for file in Path("a").glob("*.parquet"):
        assert pd.read_parquet(file).equals(pd.read_parquet(Path("c", file.name)))
    assert coopexp("reproduce", "a").status == 0


def test_from_run_keeps_the_channel(coopexp, run):
    assert coopexp("run", f"from_run={run}", "pipeline=design", "hydra.run.dir=a").status == 0
    assert summary("a")["channel"] == summary(run)["channel"]
    assert "channel cannot change" in coopexp("run", f"from_run={run}", "channel.loss=0.2").err


def test_a_run_as_a_model_keeps_its_schedule_and_its_channel(run):
    defaults = design_command.settings(str(run), ["channel.loss=0.2"])
    assert [key for key in defaults if key.startswith("channel")] == ["channel.delay=0.2"]
    schedule = cx.plants.read(run, period="model").schedule
    assert schedule.every.tolist() == [1, 2, 1] and schedule.phase.tolist() == [0, 1, 0]
    assert schedule.dropout.tolist() == [0.1] * 3
    assert cx.plants.read(run, period="model", every=1, dropout=0).schedule is None


@pytest.mark.parametrize(
    "method", sorted(file.stem for file in shipped("conf").glob("synthesis/*"))
)
@pytest.mark.parametrize("given", ["channel.loss=0.1", "plant.every=2"])
def test_a_continuous_plant_is_asked_for_its_period(coopexp, method, given):
    done = coopexp("run", "plant=chain", "plant.size=2", f"synthesis={method}", given)
    assert done.status == 2 and "plant.period=" in done.err and given.split("=")[0] in done.err


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("plant.size=700 channel.loss=0.1", "limit is 1,200 states"),
        ("plant.size=30 channel.delay=3", "limit is 1,600 numbers"),
        ("channel.delay=1e9", "unit of time"),
        ("plant.every={y1:97,y2:89}", "cycle is limited"),
    ],
)
def test_what_is_too_large_is_refused_before_any_equation(coopexp, monkeypatch, given, message):
    monkeypatch.delattr(Central, "of")
    done = coopexp("run", *CHAIN, "synthesis=auto", "synthesis.alpha=auto", *given.split())
    assert done.status == 2 and message in done.err


def test_the_central_filter_takes_slow_sensors_and_says_that_it_has_no_links(coopexp):
    settings = [*CHAIN, *RADIO, "plant.size=2", "synthesis=central", "pipeline=design"]
    done, told = coopexp("run", *settings, "hydra.run.dir=a"), summary("a")
    assert told["status"] == "certified" and "channel" not in told and "has no links" in done.out
    assert set(pd.read_parquet("a/certificate.parquet").phase) == {0, 1}


def test_a_baseline_says_what_it_ignores(coopexp):
    done = coopexp("run", *CHAIN, *RADIO, "synthesis=decentralized", "pipeline=evaluate")
    assert (
        done.status == 0
        and "chosen without channel.delay, channel.loss, plant.every and" in done.out
    )


def test_deploy_is_by_default_what_is_certified_and_says_when_it_is_not(coopexp, run):
    settings = ["run", f"from_run={run}", "pipeline=deploy", "simulation.horizon=5"]
    done = coopexp(*settings, "hydra.run.dir=a")
    assert summary("a")["metrics"]["energy_growth"] == pytest.approx(1)
    assert "does not cover" not in done.out
    for words in ("2 periods), 10% of packets", "y2 every 2", "expected squares", "bursts", "leak"):
        assert words in " ".join(done.out.split()) and words in coopexp("verify", "a").out
    done = coopexp(*settings, "deployment.delay=3", "deployment.loss=0")
    assert (
        "a longer delay than channel.delay or another loss" in done.out and "unstable" in done.out
    )


def test_compare_shows_the_channel_and_the_leak_and_ranks_within_a_channel(coopexp, run):
    coopexp("run", *CHAIN, "synthesis=central", "pipeline=design", "hydra.run.dir=a")
    done = coopexp("compare", run, "a", "-o", "runs.csv")
    table = pd.read_csv("runs.csv").set_index("source").sort_values("leak")
    assert done.status == 0 and "differ in channel" in done.out and table.group.nunique() == 2
    assert table.leak.tolist() == [0, pytest.approx(summary(run)["metrics"]["leak"])]
    assert "10% of packets lost" in table.certified_for.iloc[1]


@pytest.mark.slow
def test_the_example_bears_delay_and_loss_with_no_leak(coopexp):
    settings = ["plant.period=0.05", "channel.delay=0.1", "channel.loss=0.1", "partition=own"]
    settings += ["synthesis=auto", "synthesis.norm=h2", "synthesis.leak=auto"]
    assert coopexp("run", *settings, "pipeline=evaluate", "hydra.run.dir=a").status == 0
    m = summary("a")["metrics"]
    assert m["leak"] == 0 and m["rms_error"] <= 1.1 * m["kalman_rms_error"]


@pytest.mark.slow
def test_a_fix_once_a_second_is_enough_on_its_log(coopexp):
    settings = ["plant.period=0.05", "plant.every={fix: 20}", "synthesis.norm=h2"]
    model, log = (public_data(f"logs/slow_fix.{kind}") for kind in ("yaml", "csv"))
    assert coopexp("design", model, *settings, "pipeline=design", "hydra.run.dir=a").status == 0
    assert coopexp("estimate", "a", log, "-o", "found.csv").status == 0
    error = pd.read_csv("found.csv").pos - pd.read_csv(log).pos_true
    assert np.sqrt(np.mean(error**2)) <= 0.96


@pytest.mark.slow
def test_the_experiment_sets_a_design_for_the_channel_beside_one_that_ignores_it(coopexp):
    point = ["deployment.delay=0.4", "deployment.loss=0.4", "simulation.horizon=40", "plant.size=2"]
    assert coopexp("run", "experiment=channel", *point, "hydra.sweep.dir=a").status == 0
    table = pd.read_parquet("a/sweep.parquet").set_index("channel").remaining_error
    assert table.matched < table.ignored and any(Path("a/figures").glob("remaining_error*.png"))
