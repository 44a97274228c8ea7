"""The counting, from the command line to the run folder and back."""

import json
import runpy
from pathlib import Path

import pandas as pd
import pytest
import yaml

import coopexp as cx
from helpers import ROOT, summary

control_norm = runpy.run_path(str(ROOT / "benchmarks" / "draws.py"))["control_norm"]
# One disturbance drives both estimators.
SHARED = {"A": [[-1, 0], [1, -2]], "B": [[1], [1]], "C": [[0, 1]]}
TWO = ("plant=file", "plant.path=two.json", "partition=own", "partition.estimators=2")
QUICK = "~pipeline.stages.figures"


@pytest.fixture
def two(coopexp):
    Path("two.json").write_text(json.dumps(SHARED))
    return lambda *more: coopexp("run", *TWO, QUICK, *more)


def test_the_rooms_are_counted_plainly(coopexp):
    assert not coopexp("design", ROOT / "examples/rooms.yaml", QUICK, "hydra.run.dir=r").status
    found = summary("r")["metrics"]
    assert found["hinf_norm"] == pytest.approx(control_norm(cx.load_design("r")), rel=1e-4)
    assert found["hinf_norm"] == found["true_level"] <= found["level"] <= 1.1 * 0.375


def test_design_says_which_error_it_prints(coopexp):
    Path("precise.yaml").write_text("{F: [[1]], H: [[1]], Q: 4, R: 0.01}")
    said = coopexp("design", "precise.yaml", QUICK).out
    assert "before the reading, Kalman filter 2.002" in said
    assert "after the reading, Kalman filter 0.09988" in said


def test_format_3_is_written_only_where_the_counting_matters(coopexp, two):
    for name in ("paper", "plain", "cached"):
        two(f"synthesis.counting={name.replace('cached', 'plain')}", f"hydra.run.dir={name}")
    coopexp(
        "run", "plant=chain", "synthesis.counting=plain", "pipeline=design", "hydra.run.dir=own"
    )
    stored = [summary(name) for name in ("paper", "own", "plain", "cached")]
    assert [s["format_version"] for s in stored] == [1, 1, 3, 3]
    assert [s.get("counting") for s in stored] == [None, None, "plain", "plain"]
    assert ["design" in s["reused"] for s in stored] == [False, False, False, True]
    assert cx.load_design("cached").counting == "plain"
    assert not coopexp("verify", "plain").status and not coopexp("reproduce", "plain").status
    assert not coopexp("run", "from_run=plain", "seed=1", QUICK, "hydra.run.dir=on").status
    assert summary("on")["counting"] == "plain"


@pytest.mark.parametrize(("counting", "status"), [("plain", 3), ("plane", 2)])
def test_verify_does_not_take_the_summarys_word(coopexp, two, counting, status):
    assert "once for each estimator" in two("hydra.run.dir=r").out
    assert "once for each estimator" in coopexp("verify", "r").out
    Path("r/summary.json").write_text(json.dumps(summary("r") | {"counting": counting}))
    assert coopexp("verify", "r").status == status


def test_a_config_without_the_key_means_the_papers_counting(coopexp, two):
    two("synthesis=sparse", "synthesis.counting=paper", "hydra.run.dir=r")
    config = yaml.safe_load(Path("r/config.yaml").read_bytes())
    del config["synthesis"]["counting"]
    Path("r/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    assert not coopexp("reproduce", "r").status
    assert not coopexp("run", "from_run=r", "synthesis.counting=paper", "pipeline=design").status
    assert coopexp("run", "from_run=r", "synthesis.counting=plain").status == 2


def test_runs_in_different_countings_are_ranked_by_their_norm(coopexp, two):
    said = two("-m", "synthesis.counting=paper,plain", "hydra.sweep.dir=s").out
    table = pd.read_parquet("s/sweep.parquet")
    assert "hinf_norm compares them" in said and table.hinf_norm.is_monotonic_increasing
    assert table.level[0] > table.level[1] and table["synthesis.counting"][0] == "plain"
    for flags, first in (((), "plain"), (("--sort", "level"), "paper")):
        assert "hinf_norm compares them" in coopexp("compare", "s", *flags, "-o", "t.csv").out
        table = pd.read_csv("t.csv")
        assert table["synthesis.counting"][0] == first
        assert table[table.pareto]["synthesis.counting"].tolist() == ["plain"]
