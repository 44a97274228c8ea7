import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import textwrap
import time
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

from coopexp.tracking import tracker as tracking
from helpers import COMMAND, summary

SWEEP = ["run", "-m", "hydra.sweep.dir=s"]


def points():
    return [summary(file.parent) for file in sorted(Path("s").glob("*/summary.json"))]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_seeds_share_one_design_and_end_with_their_spread(coopexp):
    result = coopexp(*SWEEP, "pipeline=simulate", "seed=range(0,10)")
    assert sum("design" not in point["reused"] for point in points()) == 1
    energies = pd.Series([point["metrics"]["error_energy"] for point in points()])
    (row,) = pd.read_parquet("s/montecarlo.parquet").itertuples()
    assert (row.runs, row.energy_worst) == (10, energies.max())
    assert (row.energy_mean, row.energy_std) == pytest.approx((energies.mean(), energies.std()))
    assert 0 < row.bound_share_worst < 1 and "energy_worst" in result.out


def test_a_changed_plant_file_is_not_served_from_the_cache(coopexp):
    levels = []
    for pole in (-1, -3):
        Path("p.json").write_text(json.dumps({"A": [[pole]], "B": [[1]], "C": [[1]]}))
        os.utime("p.json", (0, 0))
        coopexp(*SWEEP, "plant=file", "plant.path=p.json", "pipeline=design", "seed=0,1")
        levels.append(pd.read_parquet("s/sweep.parquet").level.max())
    assert levels == pytest.approx([1.04 * 2**-0.5, 1.04 * 10**-0.5], rel=0.01)


def test_the_same_seed_gives_the_same_tables(coopexp):
    for name in "ab":
        coopexp("run", "pipeline=simulate", "cache.enabled=false", f"hydra.run.dir={name}")
    tables = sorted(Path("a").glob("*.parquet"))
    assert len(tables) > 8
    assert all(pd.read_parquet(t).equals(pd.read_parquet(Path("b") / t.name)) for t in tables)


@pytest.mark.skipif(sys.platform != "linux", reason="points are isolated by forking")
def test_points_that_fail_or_crash_cost_no_other(coopexp, monkeypatch, tmp_path):
    Path("hazard.py").write_text(
        textwrap.dedent("""
            import os
            import coopexp as cx
            def plant(fate):
                if fate == "abort":
                    os.kill(os.getpid(), 9)
                return cx.plants.chain({"fine": 2, "wrong": -1}[fate])
        """)
    )
    Path("own/plant").mkdir(parents=True)
    Path("own/plant/hazard.yaml").write_text("{_target_: hazard.plant, fate: fine}")
    monkeypatch.syspath_prepend(tmp_path)
    fates = ["plant=hazard", "plant.fate=abort,bug,wrong,fine", "pipeline=design"]
    result = coopexp(*SWEEP, "--config-dir", "own", *fates)
    assert [point["status"] for point in points()] == ["failed"] * 3 + ["certified"]
    assert all(cause in result.out for cause in ("SIGKILL", "KeyError", "plant.size must be"))
    assert result.status == 2


def test_a_killed_sweep_is_finished_with_each_point_once(coopexp, tracked):
    arguments = [*SWEEP, "pipeline=design", "synthesis.alpha=0.1,0.2,0.3,0.4,0.5"]
    process = subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.PIPE, start_new_session=True
    )
    wait_for(Path("s/2/gains.parquet").exists)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    first = summary("s/0")
    assert coopexp(*arguments, track=True).status == 0
    assert summary("s/0") == first
    runs = tracked()
    assert len(runs) == len({run.info.run_name for run in runs}) == 6
    assert {run.info.status for run in runs} == {"FINISHED"}


def test_ctrl_c_leaves_the_run_marked(tmp_path):
    arguments = [
        "run",
        "plant=chain",
        "plant.size=20000",
        "tracking.enabled=false",
        "hydra.run.dir=a",
    ]
    process = subprocess.Popen(
        [*COMMAND, *arguments], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    )
    next(line for line in process.stdout if "likely to take" in line)
    process.send_signal(signal.SIGINT)
    process.communicate()
    result = summary(tmp_path / "a")
    assert (process.returncode, result["status"]) == (130, "interrupted")
    assert "design stage" in result["reason"]


def test_eight_processes_on_a_new_store(tmp_path):
    command = [*COMMAND, "run", "pipeline=design", "synthesis=central"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    processes = [
        subprocess.Popen([*command, f"seed={k}"], cwd=tmp_path, **streams) for k in range(8)
    ]
    assert [process.communicate()[1] for process in processes] == [b""] * 8
    with sqlite3.connect(tmp_path / "mlflow.db") as store:
        assert store.execute("select status from runs").fetchall() == [("FINISHED",)] * 8


@pytest.mark.parametrize(
    "launcher",
    ["hydra/launcher=joblib hydra.launcher.n_jobs=2", "hydra/launcher=submitit_local"],
)
def test_launchers(coopexp, tracked, launcher):
    arguments = [*SWEEP, "pipeline=design", "synthesis.gain_limit=100,null", *launcher.split()]
    subprocess.run([*COMMAND, *arguments], capture_output=True, check=True)
    assert pd.read_parquet("s/sweep.parquet").level.tolist() == pytest.approx(
        [0.5877, 0.6133], 1e-3
    )
    assert len(tracked("tags.status = 'certified'")) == 2


def test_an_optimising_sweep_is_ranked_by_what_it_minimises(coopexp):
    trials = ["experiment=optimise", "hydra.sweeper.n_trials=3", "hydra.sweep.dir=s"]
    assert coopexp("run", *trials).status == 0
    table = pd.read_parquet("s/sweep.parquet")
    assert len(table) == 3 and table.error_energy.is_monotonic_increasing
    assert str(table.error_energy[0])[:6] in Path("s/optimization_results.yaml").read_text()


def test_a_server_that_is_down_costs_nothing_and_gets_the_run_later(
    coopexp, empty_store, monkeypatch
):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as reserved:  # Ours, and refusing: it is bound but does not listen.
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        uri = f"http://127.0.0.1:{port}"
        result = coopexp(
            "run", "pipeline=design", f"tracking.uri={uri}", "hydra.run.dir=a", track=True
        )
    assert (result.status, summary("a")["status"]) == (0, "certified")
    assert "coopexp track a" in result.err

    def answers():
        try:
            return urllib.request.urlopen(f"{uri}/health").status == 200
        except OSError:
            return False

    Path("mlflow.db").write_bytes(empty_store.read_bytes())
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
    server = subprocess.Popen([*COMMAND, "ui", "--port", str(port)], **quiet)
    try:
        wait_for(answers)
        assert coopexp("track", "a").status == 0
        logged = tracking.mlflow().MlflowClient(uri).get_run(summary("a")["mlflow_run_id"])
        assert logged.data.metrics["level"] == summary("a")["metrics"]["level"]
        assert coopexp("reproduce", logged.info.run_id, "--uri", uri).status == 0
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def test_growth_lowers_the_level_and_is_plotted(coopexp):
    assert (
        coopexp("run", "experiment=tradeoff", "growth.steps=0,1", "hydra.sweep.dir=s").status == 0
    )
    before, after = (point["metrics"] for point in points())
    assert after["level"] < 0.95 * before["level"]
    assert list(Path("s/figures").glob("level_*.pdf"))


@pytest.mark.parametrize(
    "experiment", ["unlinked", "frontier synthesis.omega=1,8.4", "montecarlo seed=0,1"]
)
def test_the_other_experiments_run(coopexp, experiment):
    assert coopexp("run", *f"experiment={experiment}".split()).status == 0
    assert list(Path().glob("*/*/figures/*.png"))
