import contextlib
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

pytestmark = pytest.mark.slow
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
    next(line for line in process.stdout if line.startswith("graph"))
    while "graph" not in summary(tmp_path / "a")["stages"]:  # The design starts once that is saved.
        time.sleep(0.05)
    time.sleep(0.5)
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


def test_joblib_on_a_terminal_without_greek(coopexp, tracked):
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    swept = ["synthesis.gain_limit=100,null", "tracking.name='γ','ω'"]
    subprocess.run(
        [*COMMAND, *SWEEP, "pipeline=design", *swept, *launcher],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    levels = pd.read_parquet("s/sweep.parquet").level.tolist()
    assert levels == pytest.approx([0.5877, 0.5877, 0.6133, 0.6133], 1e-3)
    assert len(tracked("tags.status = 'certified'")) == 4


@pytest.mark.skipif(sys.platform != "linux", reason="points are isolated by forking")
def test_jobs_that_a_cluster_ends_cost_no_other(coopexp, tracked, monkeypatch, tmp_path):
    """SLURM sends SIGUSR2 ahead of the time limit, and SIGKILL at it."""
    Path("limit.py").write_text(
        textwrap.dedent("""
            import os, signal, time
            def reach(config):
                if name := {0: "SIGKILL", 1: "SIGUSR2"}.get(config["seed"]):
                    os.kill(os.getppid(), getattr(signal, name))
                    time.sleep(600) if config["seed"] else os._exit(1)
        """)
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)
    stage = "+pipeline.stages.limit={_target_:limit.reach,takes:[config]}"
    launcher = ["hydra/launcher=submitit_local", "hydra.launcher.timeout_min=9"]
    result = coopexp(*SWEEP, "pipeline=_network", stage, "seed=0,1,2", *launcher)
    assert result.status == 3 and result.out.count("timeout_min") == 2
    assert pd.read_parquet("s/sweep.parquet").status.tolist() == ["failed", "failed", "uncertified"]
    assert coopexp("track", "s").status == 0
    assert sorted(run.info.status for run in tracked()) == 2 * ["FAILED"] + 2 * ["FINISHED"]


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
    with tracking.Tracker(None).session() as client:
        client.create_experiment("coopexp")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
    server = subprocess.Popen([*COMMAND, "ui", "--port", str(port)], **quiet)
    try:
        wait_for(answers)
        with sqlite3.connect("mlflow.db") as store:  # The server's folder, as its clients see it.
            far = Path("far/mlartifacts").absolute().as_uri()
            store.execute("UPDATE experiments SET artifact_location = ?", [far])
        assert coopexp("track", "a").status == 0
        logged = tracking.mlflow().MlflowClient(uri).get_run(summary("a")["mlflow_run_id"])
        assert logged.data.metrics["level"] == summary("a")["metrics"]["level"]
        assert coopexp("reproduce", logged.info.run_id, "--uri", uri).status == 0
        assert Path("mlartifacts", logged.info.run_id, "artifacts/gains.parquet").is_file()
        assert not Path("far").exists()
        server.terminate()
        assert server.wait(60) == 0 and not answers()
    finally:
        with contextlib.suppress(ProcessLookupError):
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
