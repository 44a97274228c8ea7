"""What `estimate` advises about a log works when it is typed as it stands."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopexp as cx
from helpers import public_data

MODEL = "A: [[-0.1]]\nB: [1]\nBu: [1]\nC: [1]\ninputs: [Q]\nsensors: [T]\n"
QUIET = ["pipeline=design", "tracking.enabled=false", "cache.enabled=false", "synthesis=central"]


def log(times, T=(1, 2, 3, 4), header="time"):
    return f"{header},Q,T\n" + "".join(f"{t},0,{y}\n" for t, y in zip(times, T, strict=True))


@pytest.fixture
def estimate(coopexp, monkeypatch):
    monkeypatch.setattr("coopexp.reports.estimates.draw_estimates", lambda *arguments: None)
    Path("m.yaml").write_text(MODEL)
    runs = {}

    def run(content, flags=(), keys=()):
        Path("log.csv").write_text(content, encoding="utf-8")
        if keys not in runs:
            runs[keys] = folder = f"run{len(runs)}"
            plant = ["plant=file", "plant.path=m.yaml", "plant.period=1", *keys]
            assert not coopexp("run", *plant, *QUIET, f"hydra.run.dir={folder}").status
        result = coopexp("estimate", runs[keys], "log.csv", "-o", "a.csv", *flags)
        return result.status, result.out + result.err

    return run


DAYS = [f"2024-03-0{k + 1}" for k in range(4)]
FLAGS = [
    (log(range(4), (1, -999, 3, 4)), r"--missing \S+"),
    (log(range(4), (1, -1e30, 3, 4)), r"--missing=\S+"),
    (log(range(4), (1, "-inf", 3, 4)), r"--missing=[^.]+"),
    (log(range(4), (1, "no signal", 3, 4)), r"--missing '.*'"),
    (log([7, 7, 7, 7]), r"--column time=(?=\s|$)"),
    (log(DAYS), r"--time-scale [\d.e-]+\d"),
    (log(f"01/02/24 10:00:0{k}" for k in range(4)), r"--dates month-first"),
    (
        log(f"2024-03-31 0{t}" for t in ("1:59:58", "1:59:59", "3:00:00", "3:00:01")),
        r"--column time=(?=\s|$)",
    ),
]
KEYS = [
    (log(DAYS), r"plant\.time_unit=\w+"),
    (log([0, 2.5, 5, 7.5]), r"plant\.period=[\d.]+\d"),
    (log(np.r_[0:60, 60:90:0.5], [1] * 120), r"plant\.period=null"),
]


def test_each_flag_and_key(estimate):
    for content, pattern in FLAGS:
        advice = re.search(pattern, estimate(content)[1])[0]
        status, words = estimate(content, flags=shlex.split(advice))
        assert status == 0 and not re.search(pattern, words), advice
        assert pd.read_csv("a.csv").time.tolist() == pytest.approx([0, 1, 2, 3], rel=1e-5)
        assert abs(pd.read_csv("a.csv").x1).max() < 5
    for content, pattern in KEYS:
        status, words = estimate(content)
        assert status == 2 and estimate(content, keys=(re.search(pattern, words)[0],))[0] == 0


def test_a_format_as_a_flag_and_as_a_key(estimate, coopexp):
    content = log((f"day 7 at {k}s" for k in range(4)), (1, -999, "ERR", 4))
    assert "--date-format" in estimate(content)[1]
    flags = ["--date-format", "day %d at %Ss", "--missing", "-999", "--missing", "ERR"]
    assert estimate(content, flags)[0] == 0
    keys = ["log.path=log.csv", 'log.date_format="day %d at %Ss"', "log.missing=[-999,ERR]"]
    plant = ["plant=file", "plant.path=m.yaml", "plant.period=1", "pipeline=estimate"]
    assert not coopexp("run", *plant, *QUIET[1:], *keys, "hydra.run.dir=all").status
    assert np.allclose(pd.read_parquet("all/estimates.parquet"), pd.read_csv("a.csv"))


@pytest.mark.parametrize(
    ("model", "period", "logs"),
    [
        ("slow_fix", 0.05, {"late_stamps.csv": 600, "messages.csv": 200}),
        ("level", "model", {"compact_dates.csv": 200, "sentinel.csv": 200, "r_table.csv": 20}),
        ("heater", 60, {"dst_naive_spring.csv": 120, "period.parquet": 5}),
        (
            "heater",
            1,
            {"space.txt": 5, "hash.csv": 5, "yymmdd.csv": 3, "cut.csv": 3, "qnan.csv": 3},
        ),
        ("heater", 1, {"date_cet.csv": 120, "header_units_again.csv": 120, "zip.zip": 120}),
        ("heater", 1, {"x_clock_over_midnight.xlsx": 120, "x_percent.xlsx": 120, "msecs.csv": 5}),
        ("heater", 2, {"pq_pandas_rangeindex.parquet": 120}),
    ],
)
def test_public_logs(model, period, logs):
    folder = public_data("logs")
    design = cx.design(cx.plants.read(folder / f"{model}.yaml", period=period, covariances=True))
    for name, count in logs.items():
        untimed = {"time": None} if name.startswith("dst") else {}
        result = cx.estimate(design, folder / name, missing=-999, columns=untimed)
        assert len(result.states) == count and not any("Gaps" in note for note in result.notes)
        assert model != "level" or result.metrics.get("state_error_rms", 0) < 0.25
