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
