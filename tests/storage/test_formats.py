"""Folders written by a release. They are never regenerated: every later release must open them."""

import shutil

import pytest

import coopexp as cx
from helpers import ROOT


def test_format_1_opens_whole(coopexp):
    shutil.copytree(ROOT / "tests" / "runs" / "stored" / "format1", "old")
    assert cx.load_design("old").level == pytest.approx(0.6134, rel=1e-3)
    for command in ("verify", "export", "compare"):
        assert coopexp(command, "old").status == 0
    assert coopexp("reproduce", "old", "--tolerance", "0.2").status == 0
    assert coopexp("run", "pipeline=evaluate", "from_run=old").status == 0


def test_format_2_opens_whole(coopexp, tmp_path):
    shutil.copytree(ROOT / "tests" / "runs" / "stored" / "format2", "old")
    design = cx.load_design("old")
    plant = design.network.plant
    assert design.level == pytest.approx(0.48106, rel=1e-4)
    assert list(design.network.links.counts().values()) == [2, 0, 1, 1]
    assert (plant.period, plant.inputs, plant.sensors) == (0.5, ("drive",), ("sum", "θ"))
    assert (plant.A[3, 3], plant.Bu[1, 0], plant.D[1, 0]) == (-0.3, 0.5, 0.1)
    assert plant.operating_point == {"a1": 10, "drive": 2, "sum": 10}

    for command in ("verify", "export", "compare"):
        assert coopexp(command, "old").status == 0
    assert coopexp("export", "old", "--format", "c").status == 0
    assert coopexp("reproduce", "old", "--tolerance", "0.5").status == 0
    assert coopexp("run", "pipeline=deploy", "from_run=old").status == 0
    assert coopexp("design", "old", "pipeline=design", "hydra.run.dir=anew").status == 0
    again = cx.load_design("anew").network.plant
    assert (again.period, again.operating_point) == (0.5, plant.operating_point)
    assert (again.D != plant.D).nnz == (again.A != plant.A).nnz == 0
