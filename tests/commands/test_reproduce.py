import json
from pathlib import Path

import pytest
import yaml

from helpers import summary


@pytest.mark.parametrize("method", ["multipliers", "central", "decentralized"])
def test_reproduce_needs_neither_the_file_nor_the_place(coopexp, method):
    Path("p.json").write_text('{"A": [[0, 1], [-1, -1]], "B": [[0], [1]], "C": [[1, 0]]}')
    overrides = ["plant=file", "plant.path=p.json", f"synthesis={method}", "pipeline=evaluate"]
    coopexp("run", *overrides, "hydra.run.dir=a")
    Path("p.json").unlink()
    Path("a").rename("moved")
    result = coopexp("reproduce", "moved")
    assert result.status == 0
    assert (
        "trajectories.parquet: identical" in result.out
        and "(reused)" not in result.out.split("design")[1]
    )


def test_reproduce_reports_what_differs(coopexp, run):
    content = summary(run)
    content["metrics"]["error_energy"] *= 1.01
    content["versions"]["cvxpy"] = "0.1"
    (run / "summary.json").write_text(json.dumps(content))
    result = coopexp("reproduce", run)
    assert result.status == 3
    assert "change in error_energy." in result.out and "cvxpy 0.1 →" in result.out


def test_a_stored_config_chooses_no_code(coopexp, run):
    config = yaml.safe_load((run / "config.yaml").read_text(encoding="utf-8"))
    config["noise"] = {"_target_": "builtins.print"}
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    result = coopexp("reproduce", run)
    assert result.status == 2 and "--trust" in result.err
