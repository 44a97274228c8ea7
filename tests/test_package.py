import inspect
import re
import subprocess
import sys

import control
import numpy as np

import coopexp as cx
from helpers import ROOT


def test_importing_the_package_loads_no_numerics():
    script = "import sys, coopexp; assert 'numpy' not in sys.modules; coopexp.graphs.required"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in cx.__all__ if not re.search(f"### `{name}[.`]", page)] == []
    assert all(inspect.getdoc(getattr(cx, name)) for name in cx.__all__)


def test_the_layout_table_is_true():
    page = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\| `(coopexp/[\w/]+)`", page, re.MULTILINE))
    inside = (ROOT / "coopexp").glob("*/**/__init__.py")
    assert listed == {file.parent.relative_to(ROOT).as_posix() for file in inside}


def test_from_statespace_takes_the_keywords_of_inline():
    def keywords(function):
        return {p.name for p in inspect.signature(function).parameters.values() if p.kind == 3}

    assert keywords(cx.Plant.from_statespace) == keywords(cx.plants.inline)
    system = control.ss([[0, 1], [-2, -3]], [0, 1], [1, 0], 0)
    system.E = np.array([[2.0, 1.0], [1.0, 2.0]])
    plant = cx.Plant.from_statespace(system, states=["p", "v"], sensors=["y"], descriptor="lump")
    assert (plant.states, plant.sensors, plant.A[1, 1]) == (("p", "v"), ("y",), -1)
