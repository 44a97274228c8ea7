"""Configs written against release a3d2fc4. They must never need a change."""

import inspect
import shutil
from pathlib import Path

import pytest
import yaml
from hydra.utils import get_object

from helpers import ROOT, summary

HERE = Path(__file__).parent
STAGE = """
import yaml

def report(config, folder, design, verdict, deployed):
    (folder.path / "own.yaml").write_text(yaml.safe_dump(config))
    ratio = deployed["deployed_energy"] / design.level
    return {"own_ratio": ratio, "own_holds": int(bool(verdict))}
"""


def test_every_target_resolves_and_takes_its_records():
    targets = yaml.safe_load((HERE / "targets.yaml").read_text(encoding="utf-8"))
    assert len(targets) > 40
    for target, count in targets.items():
        inspect.signature(get_object(target)).bind_partial(*range(count))


def test_a_users_copy_of_a_pipeline(coopexp, tmp_path, monkeypatch):
    Path("own/pipeline").mkdir(parents=True)
    shutil.copy(HERE / "own_deploy.yaml", "own/pipeline")
    Path("own_stage.py").write_text(STAGE)
    monkeypatch.syspath_prepend(tmp_path)
    settings = ["pipeline=own_deploy", "deployment.delay=0.02", "simulation.horizon=1"]
    assert coopexp("run", "--config-dir", "own", *settings, "hydra.run.dir=a").status == 0
    m = summary("a")["metrics"]
    assert summary("a")["status"] == "certified" and m["level"] == pytest.approx(0.6113, rel=5e-3)
    assert (m["own_ratio"], m["own_holds"]) == (m["deployed_energy"] / m["level"], 1)
    assert yaml.safe_load(Path("a/own.yaml").read_text())["deployment"]["delay"] == 0.02


def test_a_stored_run_is_reproduced(coopexp):
    result = coopexp("reproduce", ROOT / "tests/runs/stored/format1", "--tolerance", "0.2")
    assert result.status == 0 and "Reproduced: certified" in result.out
