import json

import pandas as pd
import pytest

from helpers import summary


def rewrite(run, name, change):
    table = pd.read_parquet(run / f"{name}.parquet")
    change(table).to_parquet(run / f"{name}.parquet")


def scaled(rows, factor):
    return lambda table: table.assign(value=table.value.mask(rows(table), factor * table.value))


@pytest.mark.parametrize(
    ("name", "change", "status"),
    [
        ("gains", lambda table: table[::-1], 0),
        ("gains", scaled(lambda table: table.index == table.value.abs().idxmax(), 2), 3),
        ("gains", lambda table: table.assign(estimator=0), 3),
        ("certificate", scaled(lambda table: table.matrix == "P", -1), 3),
        ("plant", scaled(lambda table: table.matrix == "B", 30), 3),
        ("sensors", lambda table: table.assign(noise=2.0), 3),
        ("links", lambda table: table[1:], 3),
        ("gains", lambda table: table.drop(columns="row"), 2),
        ("certificate", lambda table: table.assign(row=99), 2),
    ],
)
def test_verify_judges_the_files(coopexp, run, name, change, status):
    rewrite(run, name, change)
    assert coopexp("verify", run).status == status


@pytest.mark.parametrize("metric", ["gamma", "level"])
def test_verify_refuses_a_better_claim(coopexp, run, metric):
    content = summary(run)
    content["metrics"][metric] *= 0.5
    (run / "summary.json").write_text(json.dumps(content))
    assert coopexp("verify", run).status == 3


def test_a_newer_format_is_not_misread(coopexp, run):
    (run / "summary.json").write_text(json.dumps(summary(run) | {"format_version": 99}))
    assert "Upgrade" in coopexp("verify", run).err
