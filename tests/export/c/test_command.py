import json
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import coopexp as cx
from coopexp.export.c.sources import sources
from helpers import ROOT, needs, public_data


def test_a_continuous_run_needs_a_period_and_is_said_to_be_stable_or_not(coopexp, run):
    result = coopexp("export", run, "--format", "c")
    assert result.status == 2 and "--period" in result.err and not (run / "export").exists()
    result = coopexp("export", run, "--format", "c", "--period", 0.01, "--float")
    assert result.status == 0 and "network is stable" in result.out and "In a trial" in result.out
    header = (run / "export" / "c" / "coop_1.h").read_text()
    assert "/earlier" in header and "network is stable" in header and "float x[" in header


def test_an_unstable_period_is_named(caplog):
    # Held for T, this network has the poles e^−T ± 2i (1 − e^−T): stable up to T = ln(5/3).
    plant = cx.Plant.from_matrices([[-1, 2], [-2, -1]], [1, 1], np.eye(2))
    network = cx.graphs.required(cx.partitions.explicit(plant, [[0], [1]], [[0], [1]]))
    design = cx.Design(network, *[sp.csr_array((2, 2))] * 3, 0.01, (1, 1), None)
    assert "is stable" in sources(design, "a", 0.51).files["coop_network.h"] and not caplog.text
    assert "is UNSTABLE" in sources(design, "a", 0.52, "float").files["coop_network.h"]
    assert "is unstable" in caplog.text


def test_a_second_export_replaces_the_first(coopexp, finished_run, built):
    coopexp("export", finished_run, "--format", "c", "--period", 0.01, "-o", "my c")
    settings = ["synthesis=central", "plant.period=0.1", "pipeline=design", "hydra.run.dir=a"]
    coopexp("run", *settings)
    result = coopexp("export", "a", "--format", "c", "-o", "my c")
    assert "removed from an earlier export: coop_1.c" in result.out and "'my c'/*.c" in result.out
    assert "sampled" not in result.out and len(list(Path("my c").iterdir())) == 5
    estimates = built(Path("my c").resolve())(np.ones((2, 4)))
    assert estimates[1] == pytest.approx(cx.load_design("a").L @ np.ones(4))
    result = coopexp("export", "a", "--format", "c", "--period", 0.2)
    assert result.status == 2 and "Leave --period out" in result.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--float", "--format c"),
        ("-o main.c", "--format c"),
        ("--format c -o main.c", "Give a folder"),
        ("--format c -o earlier/summary.json", "Give a folder"),
        ("--format mat -o a.json", "a .mat file"),
    ],
)
def test_flags_that_do_not_fit_are_named(coopexp, run, arguments, words):
    result = coopexp("export", run, "--period", 0.01, *arguments.split())
    assert result.status == 2 and words in result.err


def test_one_state_space_format_can_be_chosen(coopexp, finished_run):
    assert coopexp("export", finished_run, "--format", "json", "-o", "out").status == 0
    assert [path.name for path in Path("out").iterdir()] == ["estimators.json"]


@needs("cc")
def test_the_page_runs(coopexp):
    page = (ROOT / "docs" / "devices.md").read_text(encoding="utf-8")
    shell, source = (re.search(rf"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("sh", "c"))
    design, export, *lines = shell.splitlines()
    assert [coopexp(*shlex.split(line)[1:]).status for line in (design, export)] == [0, 0]
    Path("firmware/sample.c").write_text(source)
    printed = subprocess.check_output(["sh", "-ec", "\n".join(lines)], text=True)
    assert np.loadtxt(printed.splitlines(), delimiter=",").shape == (3, 9)
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names := {})
    assert names["whole"].nstates == 9


@pytest.mark.parametrize("period", [[], ["plant.period=1"]], ids=["continuous", "discrete"])
def test_a_measured_log_gives_the_same_in_c_as_in_estimate(coopexp, built, tmp_path, period):
    (file,) = public_data("tclab").glob("*.csv")
    log = pd.read_csv(file).assign(Time=lambda table: table.index)  # C has no jitter.
    log.loc[100:120, "T1"] = np.nan
    log.to_csv("log.csv", index=False)
    model = {
        "A": [[-0.00848558, 0.0015663], [0.0550937, -0.0550937]],
        "Bu": [0.0053091, 0],
        "B": [0.05, 0],
        "inputs": ["Q1"],
        "measured": {"T1": "x2"},
        "noise": 0.1,
        "operating_point": {"x1": 22.2, "x2": 22.2, "T1": 22.2},
    }
    Path("heater.json").write_text(json.dumps(model))
    settings = ["pipeline=design", "tracking.enabled=false", "hydra.run.dir=a"]
    assert coopexp("design", "heater.json", *period, *settings).status == 0
    assert coopexp("estimate", "a", "log.csv", "-o", "x.csv").status == 0
    assert coopexp("export", "a", "--format", "c", "--period", 1, "-o", "c").status == 0
    estimates = built(tmp_path / "c")(log[["Q1", "T1"]])
    assert estimates == pytest.approx(pd.read_csv("x.csv")[["x1", "x2"]].to_numpy(), abs=1e-9)
    assert np.sqrt(np.nanmean((estimates[:, 1] - log.T1) ** 2)) < 0.2
