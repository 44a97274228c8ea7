"""What the sources promise to a firmware, and the replay program to its input."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coopexp.export.c import words
from coopexp.export.c.sources import sources
from helpers import every_link, needs

SAMPLE = b"5,0,22,-3,1"


@pytest.fixture(scope="module")
def replay(compiled):
    return compiled(every_link(0.05), flags=["-Wconversion", "-Wshadow"])


@needs("nm")
def test_an_estimator_builds_alone_with_no_library_and_no_variable(replay, tmp_path):
    for name in ("coop_a.c", "coop_a.h"):
        (tmp_path / name).write_bytes((replay.folder / name).read_bytes())
    flags = ["-ffreestanding", "-fno-stack-protector", "-c", tmp_path / "coop_a.c"]
    assert replay.cc(*flags, "-o", tmp_path / "a.o").returncode == 0
    symbols = subprocess.check_output(["nm", "-P", tmp_path / "a.o"], text=True).splitlines()
    kinds = {line.split()[1] for line in symbols if not re.match("_?memset", line)}
    assert kinds <= set("TtRrs") and "T" in kinds


def test_a_lost_innovation_counts_as_none(replay, tmp_path):
    (tmp_path / "main.c").write_text(
        """#include "coop_c.h"
        int main(void) {
            coop_c_estimator once, twice;
            coop_c_init(&once);
            once.inbox[COOP_C_IN_Y1_INNOVATION_FROM_A] = 1;
            coop_c_advance(&once);
            twice = once;
            twice.inbox[COOP_C_IN_Y1_INNOVATION_FROM_A] = 0;
            coop_c_advance(&once);
            coop_c_advance(&twice);
            return once.x[0] == 0 || once.x[0] != twice.x[0];
        }\n"""
    )
    assert not replay.cc("-I.", tmp_path / "main.c", "coop_c.c", "-o", tmp_path / "a").returncode
    assert subprocess.run([tmp_path / "a"]).returncode == 0


def test_a_build_that_would_go_wrong_in_silence_is_stopped(replay, tmp_path):
    assert "-ffast-math" in replay.cc("-fsyntax-only", "-ffast-math", "coop_a.c").stderr
    other = sources(every_link(0.05, seed=1), "test").files
    (tmp_path / "coop_a.c").write_text(other["coop_a.c"])
    assert "another export" in replay.cc("-fsyntax-only", "-I.", tmp_path / "coop_a.c").stderr


def test_the_header_names_the_run_the_period_and_the_guarantee():
    design = every_link(0.05)
    design = replace(design, certificate=replace(design.certificate, gamma=20.0000001))
    header = sources(design, "runs/first").files["coop_b.h"]
    for fact in ('"runs/first"', "COOP_B_PERIOD 0.05", "gamma = 20.0001, omega = 20,", "rate 0.01"):
        assert fact in header
    assert "NOT" not in header
    assert "NOT for these sampled" in sources(every_link(), "a", 0.05).files["coop_b.h"]
    assert "Guarantee: none" in sources(replace(design, certificate=None), "a").files["coop_b.h"]


@pytest.mark.parametrize(
    "data",
    [
        SAMPLE + b"\n" + SAMPLE,
        b"\xef\xbb\xbf" + SAMPLE + b"\r\n" + SAMPLE + b"\r\n\r\n",
        SAMPLE + b"\r" + SAMPLE + b"\r",
        b" 5.0 ,\t0e0, +22,-3. ,1 \n" * 2,
    ],
)
def test_the_replay_reads_lines_as_people_save_them(replay, data):
    plain, result = replay.fed((SAMPLE + b"\n") * 2), replay.fed(data)
    assert (result.returncode, result.stdout, result.stderr) == (0, plain.stdout, b"")
    assert plain.stdout.startswith(b"20,0,0,-3,0,0\n") and plain.stdout.count(b"\n") == 2


def test_an_empty_field_is_missing_and_is_counted(replay):
    empty, nan = (replay.fed(line * 3) for line in (b"6,0,,1,\n", b"6,0,NaN,1,nan\n"))
    assert empty.stdout == nan.stdout and b"nan" not in nan.stdout
    assert empty.returncode == 0 and empty.stderr.endswith(b"covers: 6.\n")


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (b"5,0,22,-3", b"line 2 has 4 fields, but a sample has 5"),
        (b"5,0,22,-3,1,", b"line 2 has 6 fields"),
        (b"\n" + SAMPLE, b"line 2 has 0 fields"),
        (b"5;0;22;-3;1", b"line 2, field 1 (heat) is not a number"),
        (b"5,0,22 C,-3,1", b"field 3 (y1) is not a number"),
        (b"5,0,2\x002,-3,1", b"field 3 (y1) is not a number"),
        (b"5,0,22,inf,1", b"field 4 (y2) is too large"),
        (b"5,0,22,1e999,1", b"field 4 (y2) is too large"),
        (b"5,0,22,-3," + b"1" * 5000, b"line 2 has a field too long"),
    ],
    ids=range(9),
)
def test_the_replay_refuses_a_bad_line(replay, line, fault):
    result = replay.fed(SAMPLE + b"\n" + line + b"\n")
    assert result.returncode == 2 and fault in result.stderr and result.stdout.count(b"\n") == 1


def renamed(design, estimators, **names):
    network, part = design.network, design.network.partition
    plant = replace(network.plant, operating_point={}, **names)
    part = replace(part, plant=plant, names=estimators)
    return replace(design, network=replace(network, partition=part))


@pytest.mark.parametrize(
    "estimators",
    [("a", "A", "a_state"), ("network", "../int */", "温度"), ("", "x" * 5000, "x" * 30)],
)
def test_users_names_stay_text(replay, compiled, estimators):
    design = renamed(
        every_link(0.05),
        estimators,
        states=("states", "States", "θ */ #error", "/*/ ??/", "a\nb\\", "\u202e\0" + "y" * 5000),
        inputs=('%s%n "??)" °C\\', "errno"),
        sensors=("double", "states_part", "{{ 1 }}"),
    )
    other = compiled(design, run="*/ x /*\n??/")
    assert len({name.lower() for name in other.sources.files}) == 9
    assert all(re.fullmatch(r"\w{1,40}\.[ch]", name, re.ASCII) for name in other.sources.files)
    rows, (x_op, u_op, y_op) = np.ones((5, 5)), every_link().network.plant.offsets
    assert other(rows) + x_op == pytest.approx(replay(rows + np.r_[u_op, y_op]))
    assert design.network.plant.inputs[0].encode() in other.fed(b"?,1,1,1,1").stderr


@settings(max_examples=100)
@given(st.lists(st.text(st.sampled_from('aA_2 */?\\"\né') | st.characters(), max_size=6)))
def test_any_names_become_distinct_identifiers_and_harmless_text(names):
    found = words.Namespace().claim([words.word(name) for name in names])
    assert len(set(found)) == len(names)
    assert all(re.fullmatch("[a-z0-9]+(_[a-z0-9]+)*", word) for word in found)
    for name in names:
        assert not re.search(r"\*/|/\*|\?\?|[^ -~]", words.quoted(name))
        assert re.fullmatch(r'"([ !#->@-\[\]-~]|\\[0-7]{3})*"', words.string(name))
