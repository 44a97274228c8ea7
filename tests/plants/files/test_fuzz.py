"""Damaged files give a plant or an `InputError`, within a cap on time and memory."""

import io
import random
import re
import traceback
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import coopexp as cx
from coopexp.notices import silenced
from coopexp.tables import child

OCTAVE = """name: A|type: matrix|rows: 2|columns: 2|> 0 1|> -2 -3
name: f|type: function handle|>@<anonymous>|>@(x) A * x|length: 1|name: A|type: scalar|>9
name: states|type: cell|rows: 1|columns: 2
name: <cell-element>|type: string|elements: 1|length: 1|>p
name: <cell-element>|type: sq_string|elements: 1|length: 1|>v
name: s|type: struct|ndims: 2|> 1 1|length: 1|name: z|type: cell|rows: 1|columns: 1
name: <cell-element>|type: complex scalar|>(1,2)
name: B|type: sparse matrix|nnz: 1|rows: 2|columns: 1|>2 1 4
name: E|type: diagonal matrix|rows: 2|columns: 2|>2|>4
name: Bu|type: permutation matrix|size: 2|orient: c|>2|>1
name: Q|type: int32 matrix|ndims: 2|> 1 1|> 2
name: R|type: scalar|>3|name: Ts|type: scalar|>0
name: C|type: double_range|base, limit, increment|>1 2 1"""
CASE = """function mpc = tiny
mpc.baseMVA = 10; % it's small
mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 0 0 0 0 1 1 0 20
    3, 4, 0, 0, 0, 0, 1, ...
    1, 0, 20];
mpc.bus_name = {'a'; "b"};
mpc.branch = [1 2 0 0.5 0 0 0 0 0 0 1; 2 3 0 0.25 0 0 0 0 0 0 1];
%{
old
%}
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
"""
SAMPLES = {
    "m.txt": "\n".join(p[1:] if p[0] == ">" else f"# {p}" for p in re.split(r"[|\n]", OCTAVE)),
    "case.m": CASE,
    "A.csv": "Matrix A\n,p,v\nunit,m,m/s\np,0,1.5 + 0.0im\nv,-2e3,-3\n",
    "A.txt": '"V1" "V2"\n"1" 0 1,5\n"2" -2000,5 -3\n',
    "A.mtx": "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 -1.5\n2 1 3\n",
    "m.yaml": "A: '[0 1; -2 -3]'\nB: [0, 1]\nBu: B\nC: [[1, 0]]\nD: 2\nQ: 3\nR: [4]\ninputs: [f]\n"
    "states: [p, v]\nbiases: {f: 2}\noperating_point: {p: 1}\nnoise: {y1: 2}\nsample_time: 0\n"
    "subsystems: {a: [p], b: {states: [v]}}\nalso_measured: {z: {v: 1}}",
}
WORDS = [*"\n\t\r\0 ,;|\"'#%[](){}=-+.:é", "", "...", "%{", "nan", "inf", "1e999", "1e-320", "1i"]
WORDS += ["0", "-1", "2", "9999999", "9" * 30, "struct", "cell", "null", "true", "[]", "{}", "[[]]"]


def mutated(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        parts = re.findall(rng.choice([r"[\w.]+|\W", r".*\n|.+"]), text) or [""]
        k, other = rng.randrange(len(parts)), rng.choice(parts)
        parts[k] = rng.choice(["", other, parts[k] + other, *rng.choices(WORDS, k=3)])
        text = "".join(parts)
    return text[: rng.randrange(len(text) + 1)] if rng.random() < 0.1 else text


def outcome(path):
    measured = {"measured": "all"} if path.stem == "A" else {}
    try:
        with silenced(), warnings.catch_warnings(action="error", category=RuntimeWarning):
            if path.suffix == ".m":
                plant = cx.plants.grid(path)
            else:
                plant = cx.plants.read(path, covariances=True, period="model", **measured)
    except cx.InputError:
        return "refused"
    except Exception:
        return f"{path.read_bytes()[:2000]!r}\n{traceback.format_exc()}"
    finite = all(np.isfinite(M.data).all() for M in (plant.A, plant.B, plant.Bu, plant.C))
    return "read" if finite else f"{path.read_bytes()[:2000]!r} is not finite"


def outcomes(path, contents):
    found = []
    for content in contents:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        found.append(outcome(path))
    return found


def confined(path, contents):
    """The outcomes, from a process with a minute, and half a gigabyte to spare."""
    path.touch()
    found = child.isolated(outcomes, path, contents) if child.FORK else outcomes(path, contents)
    assert not (faults := set(found) - {"read", "refused"}), min(faults, key=len)
    return found


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_text(name, tmp_path):
    rng = random.Random(name)
    found = confined(
        tmp_path / name, [SAMPLES[name], *(mutated(SAMPLES[name], rng) for _ in range(150))]
    )
    assert found[0] == "read" and "refused" in found


@pytest.mark.parametrize("name", ["m.txt", "case.m", "A.csv", "A.mtx"])
def test_long_runs_of_one_thing(name, tmp_path):
    """A pattern that backtracks would take hours on these."""
    runs = [
        "[",
        "{",
        " ",
        "1",
        "1,",
        "'",
        " \t",
        "\n%{",
        "a",
        "...",
        "# name: s\n# type: lazy_index\n",
    ]
    texts = [SAMPLES[name] + "\n1 " + run * (200_000 // len(run)) + "x" for run in runs]
    assert len(confined(tmp_path / name, texts)) == len(runs)


@pytest.mark.slow
def test_damaged_mat_files(tmp_path):
    model = {
        "A": sp.csc_array([[0, 1.0], [-2, -3]]),
        "C": [1, 0],
        "states": np.array(["p", "v"], object),
    }
    scipy.io.savemat(file := io.BytesIO(), {"sys": model})
    rng, contents = random.Random(0), [file.getvalue()]
    for _ in range(40):
        content = bytearray(contents[0])
        content[rng.randrange(128, len(content), 4) + rng.choice([0, 0, 3])] = rng.randrange(256)
        contents.append(bytes(content))
    found = confined(tmp_path / "m.mat", contents)
    assert found[0] == "read" and "refused" in found
