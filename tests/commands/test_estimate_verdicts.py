"""A replay that is plainly wrong exits with 3, and its advice works when typed as it stands."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import public_data

LEVEL = "A: [[1]]\nB: [0.001]\nmeasured: {y: x1}\nsample_time: 1\n"
TANK = "A: [[0.5]]\nB: [0.1]\nmeasured: {y: x1}\nnoise: 0.1\nsample_time: 1\n"
CART = """
A: [[0, 1, 0], [0, 0, -1], [0, 0, 0]]
B: [[0, 0], [0.5, 0], [0, 0.2]]
measured: {y: x1}
"""


@pytest.fixture
def replay(coopexp, monkeypatch):
    monkeypatch.setattr("coopexp.reports.estimates.draw_estimates", lambda *arguments: None)

    runs = {}

    def run(model, log, keys=(), flags=()):
        log.to_csv("log.csv", index=False)
        Path("out.csv").unlink(missing_ok=True)
        if (keys := tuple(keys)) not in runs:
            Path("m.yaml").write_text(model)
            runs[keys] = f"run{len(runs)}"
            fixed = ["synthesis.norm=h2", "pipeline=design", f"hydra.run.dir={runs[keys]}"]
            assert coopexp("design", "m.yaml", *fixed, *keys).status == 0
        result = coopexp("estimate", runs[keys], "log.csv", "-o", "out.csv", *flags)
        assert Path("out.csv").exists() == (result.status == 0)
        result.states = pd.read_csv("out.csv") if result.status == 0 else None
        return result

    return run


def readings(level, size=1.0, rows=400, period=1):
    y = level + size * np.random.default_rng(0).standard_normal(rows)
    return pd.DataFrame({"time": period * np.arange(rows), "y": y})


def advice(result, pattern):
    assert result.status == 3, result.err
    return shlex.split(re.search(pattern, result.err.rpartition("error:")[2])[0])


def test_a_slow_sensor(replay):
    log, keys = readings(0, rows=1500, period=0.1), ["plant.period=0.1"]
    log.loc[log.index % 25 != 7, "y"] = np.nan
    failed = replay(CART, log, keys)
    assert "unstable at the log's rate: y is read at 4%" in failed.err
    mended = replay(CART, log, keys + advice(failed, r"'plant\.every=\{y:25\}'"))
    assert abs(mended.states.x1).max() < 15 and "Missing readings" not in mended.out
    central = replay(CART, log, keys, advice(failed, "--filter kalman"))
    assert abs(central.states.x1[100:]).max() < 15


def test_a_far_start(replay):
    failed = replay(LEVEL, log := readings(1e4), flags=["--start", "rest"])
    assert "absurd" in failed.err
    mended = replay(LEVEL, log, flags=advice(failed, "--start fit"))
    assert abs(mended.states.x1 - 1e4).max() < 1


def test_another_zero(replay):
    key = advice(replay(TANK, log := readings(20, 0.15)), r"plant\.operating_point")[0]
    assert abs(replay(TANK, log, [f"{key}={{x1:20,y:20}}"]).states.x1 - 20).max() < 1


def test_a_code_for_no_reading(replay):
    log = readings(0, 0.15)
    log.loc[[2, 200], "y"] = -999
    failed = replay(TANK, log)
    assert "line 4" in failed.err and "line 202" in failed.err
    assert abs(replay(TANK, log, flags=advice(failed, r"--missing \S+")).states.x1).max() < 1


def test_understated_noise_is_only_a_note(replay):
    result = replay(TANK, readings(0, 30))
    assert result.status == 0 and "larger than expected" in result.out


@pytest.mark.slow
def test_the_public_slow_fix(replay):
    model, log = public_data("logs/slow_fix.yaml"), pd.read_csv(public_data("logs/slow_fix.csv"))
    model, keys = model.read_text(encoding="utf-8"), ["plant.period=0.05"]
    mended = replay(model, log, keys + advice(replay(model, log, keys), r"'plant\.every=\S+'"))
    assert np.sqrt(((mended.states.pos - log.pos_true) ** 2).mean()) <= 0.96
