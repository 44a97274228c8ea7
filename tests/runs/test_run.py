import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopexp as cx
from helpers import COMMAND, X0, summary

METRICS = {
    *("hinf_norm", "leak", "input_leak"),
    *("least_level", "excess", "rms_error", "kalman_rms_error"),
    *("gamma", "omega", "level", "true_level", "central_level", "error_energy", "energy_bound"),
    *("decay_rate", "max_gain", "estimators", "max_order", "edges", "links", "synthesis_seconds"),
}
COLUMNS = {
    "plant": "matrix row col value",
    "states": "state name",
    "sensors": "output name estimator noise",
    "partition": "slot estimator state owner",
    "links": "source target state kind",
    "gains": "estimator matrix row col value",
    "certificate": "matrix row col value",
    "trajectories": "time estimator state true estimate error",
}


@pytest.mark.slow
def test_the_main_job_in_a_new_process(tmp_path):
    command = [*COMMAND, "run", "experiment=paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    assert "published 11.1" in done.stdout
    (path,) = (tmp_path / "runs").iterdir()
    result = summary(path)
    m = result["metrics"]
    assert (result["status"], result["format_version"], set(m)) == ("certified", 1, METRICS)
    assert m["gamma"] < 11.1 and m["omega"] < 8.4 and m["error_energy"] < 5940
    assert m["central_level"] < m["true_level"] < m["level"]
    assert result["mlflow_run_id"] in done.stdout


def test_the_folder_has_format_1(run):
    for name, columns in COLUMNS.items():
        assert list(pd.read_parquet(run / f"{name}.parquet")) == columns.split()
    rows = pd.read_parquet(run / "trajectories.parquet")
    assert rows[rows.time == 0].groupby("state").true.first().tolist() == X0
    assert np.allclose(rows.true - rows.estimate, rows.error)
    total = pd.read_parquet(run / "energy.parquet").error_energy.sum()
    assert total == pytest.approx(summary(run)["metrics"]["error_energy"])
    assert {file.suffix for file in (run / "figures").iterdir()} == {".png", ".pdf", ".tex"}


@pytest.mark.parametrize(
    ("pipeline", "status", "has", "lacks"),
    [
        ("graph", "uncertified", "links", "gains"),
        ("design", "certified", "certificate", "trajectories"),
    ],
)
def test_pipelines_stop_where_they_say(coopexp, pipeline, status, has, lacks):
    assert coopexp("run", f"pipeline={pipeline}", "hydra.run.dir=out").status == 0
    assert summary("out")["status"] == status
    assert Path(f"out/{has}.parquet").exists() and not Path(f"out/{lacks}.parquet").exists()


def test_later_stages_start_from_a_folder(coopexp, run, monkeypatch):
    monkeypatch.setattr("coopexp.runs.stages.designed", None)
    before = summary(run)["metrics"]
    assert coopexp("run", "pipeline=evaluate", f"from_run={run}", "hydra.run.dir=a").status == 0
    assert summary("a")["metrics"] == pytest.approx(before)
    assert "simulation" in summary("a")["reused"]

    quiet = ["noise=none", "disturbance=none"]
    assert (
        coopexp("run", "pipeline=simulate", f"from_run={run}", *quiet, "hydra.run.dir=b").status
        == 0
    )
    expected = cx.simulate(cx.load_design(run), cx.Scenario(x0=X0)).error_energy
    assert summary("b")["metrics"]["error_energy"] == pytest.approx(expected)

    refused = coopexp("run", "pipeline=simulate", f"from_run={run}", "synthesis.alpha=0.2")
    assert refused.status == 2 and "synthesis cannot change" in refused.err


def test_results_are_never_overwritten(coopexp, run):
    before = {file: file.read_bytes() for file in run.rglob("*") if file.is_file()}
    result = coopexp("run", "plant=chain", f"hydra.run.dir={run}")
    assert result.status == 2 and "never overwritten" in result.err
    assert before == {file: file.read_bytes() for file in run.rglob("*") if file.is_file()}


def test_quick_commands_import_no_slow_library(run):
    script = f"""
        import sys
        from coopexp import cli
        assert cli.dispatch(["verify", {str(run)!r}]) == 0
        assert cli.dispatch(["run", "synthesis.alpha=-1"]) == 2
        assert not {{"mlflow", "cvxpy", "matplotlib"}} & set(sys.modules)
    """
    assert subprocess.run([sys.executable, "-c", textwrap.dedent(script)], cwd=run).returncode == 0


def test_a_users_plant_method_and_stage_plug_in(coopexp, tmp_path, monkeypatch):
    files = {
        "own_parts.py": """
            import dataclasses
            import coopexp as cx
            def tank(leak: float):
                return cx.Plant.from_matrices([[-leak]], [1], [1])
            def liar(network, spec):
                design = cx.synthesis.multipliers(network, spec)
                return dataclasses.replace(design, L=-9 * design.L)
            def size(plant):
                return {"states": plant.n}
        """,
        "own/plant/tank.yaml": "{_target_: own_parts.tank, leak: 2.0}",
        "own/synthesis/liar.yaml": "_target_: own_parts.liar",
        "own/pipeline/sized.yaml": """
            defaults: [design, _self_]
            stages: {size: {_target_: own_parts.size, takes: [plant]}}
        """,
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(textwrap.dedent(text))
    monkeypatch.syspath_prepend(tmp_path)
    own = ["run", "--config-dir", "own", "plant=tank", "pipeline=sized"]
    assert coopexp(*own, "hydra.run.dir=a").status == 0
    assert summary("a")["metrics"]["states"] == 1
    assert "plant.leak cannot be 'x'" in coopexp(*own, "plant.leak=x").err

    assert coopexp(*own, "synthesis=liar", "hydra.run.dir=b").status == 3
    assert summary("b")["status"] == "failed" and "level" not in summary("b")["metrics"]
    assert not Path("b/gains.parquet").exists()
