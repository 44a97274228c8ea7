"""Octave's files, as Octave itself writes them, and our export as Octave reads it."""

import subprocess

import numpy as np
import pytest

import coopexp as cx
from coopexp.plants.files import formats
from helpers import needs

A = [[0, 1], [-2, -3]]
WORKSPACE = r"""
A = [9 9; 9 9]; k = 3; h = @(x) A * x + k; twice = @(x) h(h(x)); named = @sin;
A = [0 1; -2 -3]; B = [0; 1]; C = sparse([1 0]); states = {'p', 'v'};
d = 0:10; down = 5:-0.5:1; none = zeros(0, 3); blank = ''; rows = ['abc'; 'def'];
note = sprintf('so\n# name: A\n# type: scalar\n5\n');
s.f = h; s.after = 4; s.mixed = {1, 'a', {h, 2}}; many = struct('p', {1, 2, 3});
hollow = struct(); no_rows = struct('q', {}); no_cells = {}; flags = [true false];
small = int8([1 2; 3 4]); half = single(0.5); z = 1 + 2i; cube = ones(2, 2, 2); unit = eye(2);
[~, ~, P] = lu([1 2 0; 0 1 9; 7 0 1]); found = find([1 0 1]); gap = NA; global shared; shared = 3;
old = inline('x + 1'); pattern = C > 0;
save -text text.mat
save -text -zip packed.mat
clear h twice named s old
save -v6 six.mat
save -v7 seven.mat
save -v4 four.mat A B C
save -binary binary.mat A B C
save -hdf5 hdf5.mat A B C
"""


def octave(program, folder):
    command = ["octave", "--no-gui", "--quiet", "--norc", "--no-history", "--eval", program]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    octave(WORKSPACE, folder := tmp_path_factory.mktemp("octave"))
    return folder


@needs("octave")
@pytest.mark.parametrize("name", ["text", "packed", "four", "six", "seven"])
def test_a_whole_workspace(name, saved):
    plant = cx.plants.read(saved / f"{name}.mat")
    assert [M.toarray().tolist() for M in (plant.A, plant.B, plant.C)] == [A, [[0], [1]], [[1, 0]]]
    assert name == "four" or plant.states == ("p", "v")


@needs("octave")
def test_text_holds_the_same_numbers_as_a_mat_file(saved):
    text, binary = (formats.load(saved / name) for name in ("text.mat", "seven.mat"))
    for name in ("d", "down", "small", "half", "z", "cube", "unit", "P", "found", "many.3.p"):
        value = text[name].value
        value = value.toarray() if hasattr(value, "toarray") else value
        assert np.array_equal(value, binary[name].value), name
    assert text["s.after"].value == 4


@needs("octave")
@pytest.mark.parametrize("name", ["binary", "hdf5"])
def test_other_formats_are_refused_with_the_line_that_saves_them(name, saved):
    with pytest.raises(cx.InputError, match="save -v7"):
        cx.plants.read(saved / f"{name}.mat")


@needs("octave")
def test_octave_reads_the_export(coopexp, finished_run, tmp_path):
    for kind in ("mat", "json"):
        assert coopexp("export", finished_run, "-o", f"e.{kind}").status == 0
    program = """
        m = load('e.mat'); j = jsondecode(fileread('e.json'));
        for k = 1:numel(j.estimators)
          assert(m.estimators(k).A, j.estimators(k).A, 1e-12)
          assert(m.estimators(k).B, j.estimators(k).B, 1e-12)
          assert(m.estimators(k).inputs, j.estimators(k).inputs)
        end
        disp([numel(m.estimators), numel(m.wiring) == numel(j.wiring)])"""
    assert octave(program, tmp_path).split() == ["4", "1"]


def test_what_a_handle_captured_is_no_part_of_the_workspace(tmp_path):
    handle = "type: function handle|>@<anonymous>|>@(x) A * x|length: 1|name: A|type: scalar|>9"
    lines = f"""name: m|type: scalar struct|ndims: 2|> 1 1|length: 3
        name: A|type: matrix|rows: 2|columns: 2|> 0 1|> -2 -3
        name: f|{handle}
        name: C|type: matrix|rows: 1|columns: 2|> 1 0
        name: g|{handle}
        name: d|type: double_range|base, limit, increment|>0 10 1"""
    parts = [part.strip() for part in lines.replace("\n", "|").split("|")]
    (tmp_path / "m").write_text("\n".join(p[1:] if p[0] == ">" else f"# {p}" for p in parts))
    plant = cx.plants.read(tmp_path / "m")
    assert (plant.A.toarray().tolist(), plant.C.toarray().tolist()) == (A, [[1, 0]])
