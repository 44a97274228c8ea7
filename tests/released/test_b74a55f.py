"""What release b74a55f stored and printed. Later releases must give the same numbers."""

import json
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT, needs, summary

HERE = Path(__file__).parent


@pytest.fixture
def stored(tmp_path):
    shutil.copytree(ROOT / "tests/runs/stored/format2_more", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("name", ["sampled", "energy", "biased"])
def test_its_runs_verify_and_reproduce(coopexp, stored, name):
    for command in ("verify", "export", "compare"):
        assert coopexp(command, name).status == 0
    assert coopexp("reproduce", name, "--tolerance", "0.2").status == 0
    settings = ["pipeline=evaluate", "simulation.horizon=2", "simulation.step=0.5"]
    assert coopexp("run", *settings, f"from_run={name}", "hydra.run.dir=again").status == 0
    then, now = (summary(run)["metrics"] for run in (name, "again"))
    for key in ("level", "true_level", "central_level", "decay_rate", "rms_error", "error_energy"):
        assert now[key] == pytest.approx(then[key], rel=1e-4), key


def test_its_estimate(coopexp, stored):
    Path("biased/estimates").rename("then")
    assert coopexp("estimate", "biased", "tanks.csv").status == 0
    for file in ("tanks.csv", "tanks_sensors.csv"):
        now, then = (pd.read_csv(Path(folder, file)) for folder in ("biased/estimates", "then"))
        pd.testing.assert_frame_equal(now, then, rtol=1e-9, atol=1e-12)


@needs("cc")
def test_a_c_program_against_its_headers(coopexp, stored):
    assert coopexp("export", "biased", "--format", "c", "-o", "c").status == 0
    sources = [HERE / "devices.c", *Path("c").glob("coop_*.c")]
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-Ic", *sources, "-lm"], check=True)
    printed = subprocess.check_output(["./a.out"], text=True).splitlines()
    now, then = (np.loadtxt(rows, delimiter=",") for rows in (printed, HERE / "devices.csv"))
    assert now == pytest.approx(then, rel=1e-9, abs=1e-12)


def test_a_script_against_its_functions():
    now = runpy.run_path(str(HERE / "script.py"))["results"]()
    for key, then in json.loads((HERE / "script.json").read_text(encoding="utf-8")).items():
        rel = 1e-4 if key.endswith("figures") else 1e-8
        names = isinstance(then[0], str)
        assert now[key] == (then if names else pytest.approx(then, rel=rel, abs=1e-11)), key
