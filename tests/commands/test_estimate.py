import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopexp as cx
from coopexp import cli
from coopexp.runs import console
from coopexp.tables import text
from helpers import ROOT, needs, public_data, summary

# The authors' fit to their heater board, about its first reading.
BOARD = {
    "A": [[-0.00848558, 0.0015663], [0.0550937, -0.0550937]],
    "Bu": [0.0053091, 0],
    "B": [0.05, 0],
    "states": ["heater, top", "=probe"],
    "inputs": ["Q1"],
    "measured": {"T1": "=probe"},
    "noise": 0.1,
    "operating_point": {"heater, top": 22.2, "=probe": 22.2, "T1": 22.2},
}


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    (folder / "board.json").write_text(json.dumps(BOARD))
    settings = [
        "plant.period=1",
        "pipeline=design",
        "tracking.enabled=false",
        "cache.enabled=false",
    ]
    assert not cli.dispatch(
        ["design", f"{folder}/board.json", *settings, f"hydra.run.dir={folder}/run"]
    )
    return folder


@pytest.fixture
def board(designed, tmp_path):
    """A run, its model and a log, in the working folder."""
    shutil.copytree(designed, tmp_path, dirs_exist_ok=True)
    log = pd.DataFrame({"t": np.arange(200), "Q1": 10, "T1": 22.2 + np.sin(np.arange(200) / 30)})
    log.to_csv(tmp_path / "log.csv", index=False)
    return log


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("coopexp.reports.estimates.save", lambda *arguments: None)


def test_a_measured_log_is_predicted_better_than_by_its_model(designed):
    log = public_data("tclab") / "tclab_sine_test_5min_period.csv"
    metrics = cx.estimate(cx.load_design(designed / "run"), log).metrics
    assert metrics["uncorrected_rms"] == pytest.approx(0.31, abs=0.005)
    assert metrics["innovation_rms"] < 0.15


def test_the_files_hold_the_librarys_estimates(coopexp, board, undrawn, monkeypatch):
    expected = cx.estimate(cx.load_design("run"), "log.csv").states
    assert expected.iloc[0].tolist() == [0, 22.2, 22.2]
    monkeypatch.setattr(text, "BLOCK", 2000)
    monkeypatch.setattr(console, "PATIENCE", -1)
    assert "% of the log" in coopexp("estimate", "run", "log.csv", "-o", "new/a.parquet").out
    pd.testing.assert_frame_equal(pd.read_parquet("new/a.parquet"), expected, rtol=1e-12)
    assert coopexp("estimate", "run", "log.csv").status == 0
    found = pd.read_csv("run/estimates/log.csv")
    assert list(found) == ["time", "heater, top", "'=probe"]
    assert np.allclose(found, expected, rtol=1e-12, atol=0)


def test_a_late_fault_leaves_the_earlier_output(coopexp, board, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2000)
    Path("out").mkdir(), Path("out/a.csv").write_text("kept")
    Path("log.csv").write_text(Path("log.csv").read_text() + "5,10,22\n")
    result = coopexp("estimate", "run", "log.csv", "-o", "out/a.csv")
    assert result.status == 2 and "log.csv, line 202" in result.err
    assert [file.read_text() for file in Path("out").iterdir()] == ["kept"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("lag.csv", "Did you mean 'log.csv'"),
        ("log.csv -o log.csv", "would replace the log"),
        ("log.csv -o run/gains.parquet", "the run's own tables"),
        ("log.csv -o a.xlsx", ".csv or .parquet"),
        ("log.csv --column T1", "NAME=HEADER"),
        ("log.csv --column T2=T1", "no sensor, input or state called 'T2'"),
        ("log.csv --column T1=T3", "no such column"),
        ("log.csv --time-scale 2", "plant.period=2"),
        ("log.csv --time-scale 0", "--time-scale must be a positive number"),
    ],
)
def test_bad_arguments(coopexp, board, arguments, cause):
    result = coopexp("estimate", "run", *arguments.split())
    assert result.status == 2 and cause in result.err


def test_a_design_whose_certificate_fails_is_not_run(coopexp, board):
    gains = pd.read_parquet("run/gains.parquet")
    gains.assign(value=-gains.value).to_parquet("run/gains.parquet")
    result = coopexp("estimate", "run", "log.csv")
    assert result.status == 3 and "does not hold" in result.out
    assert not Path("run/estimates").exists()


def test_a_sweep_tunes_on_a_log_and_notices_a_changed_one(coopexp, board, undrawn):
    def sweep():
        settings = "plant.period=1 pipeline=estimate log.path=log.csv returns=innovation_rms"
        arguments = "-m", "plant.noise=1,0.01", "hydra.sweep.dir=sweep", *settings.split()
        assert "innovation_rms" in coopexp("design", "board.json", *arguments).out
        return pd.read_parquet("sweep/sweep.parquet")

    first = sweep()
    assert first["plant.noise"].tolist() == [0.01, 1]
    by_hand = cx.estimate(cx.load_design("sweep/1"), board).metrics["innovation_rms"]
    assert first.innovation_rms[0] == pytest.approx(by_hand)
    board.assign(Q1=30).to_csv("log.csv", index=False)
    assert (sweep().innovation_rms > first.innovation_rms).all()


def test_the_stage_checks_its_log_before_the_design(coopexp, board, undrawn):
    board.rename(columns={"T1": "probe 1"}).to_csv("log.csv", index=False)
    for settings, cause in [
        ("pipeline=estimate", "log.path=FILE"),
        ("log.path=log.csv", "pipeline=estimate"),
        ("pipeline=estimate log.path=log.csv", "+log.columns.T1=HEADER"),
    ]:
        result = coopexp("design", "board.json", *settings.split())
        assert result.status == 2 and cause in result.err and "level" not in result.out
    settings = "from_run=run pipeline=estimate log.path=log.csv +log.columns.T1=3 hydra.run.dir=a"
    assert coopexp("run", *settings.split()).status == 0
    assert (
        summary("a")["status"] == "certified" and len(pd.read_parquet("a/estimates.parquet")) == 200
    )


@needs("cc")
@pytest.mark.skipif(os.name != "posix", reason="the page is written for a POSIX shell")
def test_the_page_from_a_model_to_c_runs(coopexp, tracked):
    page, said = (ROOT / "docs" / "logs.md").read_text(encoding="utf-8"), []
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for block in re.findall(r"```sh\n(.*?)```", page, flags=re.DOTALL):
        if not block.startswith("coopexp"):
            subprocess.run(["sh", "-ec", block], check=True, env=environment)
            continue
        for line in block.replace("\\\n", "").splitlines():
            arguments = shlex.split(line)[1:]
            quick = ["pipeline=design"] * (arguments[0] == "design" and "-m" not in arguments)
            said.append(coopexp(*arguments, *quick, track="hydra.run.dir=tuned" in line))
    assert not any(result.status for result in said)
    assert "far from rest" in said[2].out and said[2].out.count("note:") == 1
    (sample,) = re.findall(r"```text\n(.*?)```", page, flags=re.DOTALL)
    assert re.sub(r"[-\d.e\s]+", "", sample) in re.sub(r"[-\d.e\s]+", "", said[2].out)

    estimates = pd.read_csv("estimates.csv")
    errors = estimates.heater - pd.read_csv("log.csv").heater_true
    assert abs(errors).max() < 1.5 and np.mean(abs(errors) < 1.96 * estimates.heater_std) > 0.9
    names, last = {}, estimates[["heater", "probe"]].iloc[-1].tolist()
    exec(re.search(r"```python\n(.*?)```", page, flags=re.DOTALL)[1], names)
    assert names["latest"] == pytest.approx(last, abs=1e-9)
    assert np.loadtxt("replayed.csv", delimiter=",")[-1] == pytest.approx(last, abs=1e-9)

    (child,) = tracked(f"tags.mlflow.parentRunId = '{summary('tuned')['mlflow_run_id']}'")
    assert child.data.metrics["innovation_rms"] == pytest.approx(names["result"].sensors.rms["T"])
    files = {file.path for file in tracked.client.list_artifacts(child.info.run_id)}
    assert {"estimates.csv", "estimates_figure.png"} <= files
