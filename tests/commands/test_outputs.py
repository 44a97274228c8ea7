"""No command's output replaces the plant's file, the log or a file of a run."""

import json
import os
import shutil
from pathlib import Path

import pytest

from coopexp import cli

QUIET = ["plant.period=1", "tracking.enabled=false", "cache.enabled=false"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    (folder / "model.json").write_text(json.dumps({"A": [[-1]], "B": [1], "C": [1]}))
    (folder / "matrices").mkdir()
    for name, text in (("A", "-1"), ("B", "1"), ("C", "1")):
        (folder / "matrices" / f"{name}.csv").write_text(text)
    (folder / "first.csv").write_text("time,y1\n0,1\n1,2\n2,1\n")
    (folder / "log.csv").write_text("time,y1,x1\n0,1,1\n1,2,1\n2,1,1\n")
    (folder / "a_errors.csv").write_text("time,y1\n0,1\n1,2\n2,1\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for arguments in (
            "model.json pipeline=estimate log.path=first.csv hydra.run.dir=run",
            "matrices/C.csv pipeline=design hydra.run.dir=other",
        ):
            assert not cli.dispatch(["design", *arguments.split(), *QUIET])
    return folder


@pytest.fixture
def project(made, coopexp, tmp_path):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    os.symlink("model.json", "soft.json"), os.link("model.json", "hard.json")
    os.symlink("run", "alias"), os.link("log.csv", "b_sensors.csv")


def held():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("command", "what"),
    [
        ("export run -o fine.mat -o model.json", "the run's plant.path"),
        ("export run -o soft.json", "the run's plant.path"),
        ("export run -o hard.json", "the run's plant.path"),
        ("export run -o new/../model.json", "the run's plant.path"),
        ("export run -o alias/summary.json", "the run's record"),
        ("export run -o other/summary.json", "the run's record"),
        ("estimate run log.csv -o ./log.csv", "the log"),
        ("estimate run a_errors.csv -o a.csv", "the log"),
        ("estimate run log.csv -o b.parquet", "the log"),
        ("estimate run log.csv -o first.csv", "the run's log.path"),
        ("estimate run log.csv -o run/estimates.csv", "one of the run's own tables"),
        ("estimate run log.csv -o alias/inputs.parquet", "one of the run's own tables"),
        ("estimate other log.csv -o matrices/A.csv", "the run's plant.path"),
        ("compare run other -o matrices/B.csv", "the run's plant.path"),
        ("compare run -o other/gains.parquet", "one of the run's own tables"),
    ],
)
def test_it_is_refused_and_nothing_is_touched(coopexp, project, command, what):
    before, result = held(), coopexp(*command.split())
    assert result.status == 2 and f"would replace {what}" in result.err and held() == before


def test_the_plant_is_found_from_another_folder(coopexp, project, tmp_path_factory, monkeypatch):
    model, away = Path("model.json").absolute(), tmp_path_factory.mktemp("away")
    shutil.move("run", away)
    monkeypatch.chdir(away)
    assert coopexp("export", "run", "-o", model).status == 2


def test_an_earlier_output_is_replaced(coopexp, project):
    for output in ("run/mine.json", "out/model.json") * 2:
        assert coopexp("export", "run", "-o", output).status == 0
        assert coopexp("compare", "other", "-o", "matrices/runs.csv").status == 0


def test_a_new_estimate_leaves_no_statistics_of_an_older_one(coopexp, project):
    for log, errors in (("log.csv", {"e_errors.csv"}), ("first.csv", set())):
        assert coopexp("estimate", "run", log, "-o", "out/e.csv").status == 0
        always = {"e.csv", "e_sensors.csv", "e_figure.png", "e_figure.pdf"}
        assert set(os.listdir("out")) == always | errors
    result = coopexp("estimate", "run", "log.csv", "-o", "out/e.parquet")
    assert "out/e.csv does not belong" in result.err
