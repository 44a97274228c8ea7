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


def test_format_3_opens_with_its_leak(coopexp):
    shutil.copytree(ROOT / "tests" / "runs" / "stored" / "format3" / "leaky", "old")
    design = cx.load_design("old")
    assert (design.level, design.leak) == pytest.approx((2.23, 9.915e-5), rel=1e-3)
    assert (design.counting, len(design.network.links)) == ("plain", 22)
    for command in ("verify", "export", "compare"):
        assert coopexp(command, "old").status == 0
    assert coopexp("run", "pipeline=evaluate", "from_run=old").status == 0


def test_format_3_opens_with_its_controller_and_channel(coopexp):
    shutil.copytree(ROOT / "tests" / "runs" / "stored" / "format3" / "controller", "old")
    design = cx.load_design("old")
    plant, readings = design.network.plant, design.network.plant.readings
    assert (design.control_level, design.level) == pytest.approx((1.125, 0.8732), rel=1e-3)
    assert cx.evaluate(design).control_rms == pytest.approx(0.4668, rel=1e-3)
    assert design.network.channel == cx.Channel(0.5, 0.1)
    assert design.feedback.limits[0].tolist() == [-5, 5]

    # As in the model beside the folder.
    assert [list(x) for x in vars(readings).values()] == [[1, 4], [0, 1], [0.1, 0]]
    assert (plant.time_unit, plant.actuators) == ("min", {"heat": "two", "fan": "one"})
    assert (list(plant.x0), list(plant.P0.diagonal())) == ([20.5, 0, -1.5], [1.5, 2, 0.001])
    assert plant.R.toarray().ravel() == pytest.approx([0.04, 0.01, 0.01, 0.09])
    assert plant.Dv.toarray()[:, :2].ravel() == pytest.approx([0.05, 0, 0, 0.02])

    for command in ("verify", "export", "compare"):
        assert coopexp(command, "old").status == 0
    assert coopexp("export", "old", "--format", "c").status == 0
