"""A set of files is replaced as one, whatever stops the writer."""

import os
import signal
import subprocess
import sys

import pytest

from coopexp.exchange import exchange
from coopexp.files import together, write_text

OLD = {"a": "old", "b": "old", "stale": "old", "mine": "kept"}
NEW = {"a": "new", "b": "new", "c": "new", "mine": "kept"}
# It kills its own process group while it writes, or as soon as the renames may begin.
WRITER = """
import os, signal, subprocess, sys
from pathlib import Path
from coopexp.files import together

def die(*arguments):
    os.killpg(0, signal.SIGKILL)

subprocess.Popen.communicate = die
with together(Path(sys.argv[1]), stale=["stale"]) as draft:
    for name in "abc":
        (draft / name).write_text("new")
        if name == sys.argv[2]:
            die()
"""


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def held(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(("moment", "expected"), [("b", OLD), ("moving", NEW)])
def test_a_kill_leaves_all_old_or_all_new_and_the_next_write_tidies(folder, moment, expected):
    command = [sys.executable, "-c", WRITER, folder, moment]
    # The mover shares the pipe, so this waits for it too.
    done = subprocess.run(command, start_new_session=True, capture_output=True, check=False)
    assert done.returncode == -signal.SIGKILL and held(folder) == expected
    assert len(list(folder.glob(".*.part"))) == 1
    write_text(folder / "mine", "kept")
    assert set(os.listdir(folder)) == set(expected)


def test_the_draft_of_a_living_writer_is_left_alone(folder):
    with together(folder, stale=["stale"]) as draft:
        for name in "abc":
            (draft / name).write_text("new")
            write_text(folder / "mine", "kept")
    assert held(folder) == NEW and set(os.listdir(folder)) == set(NEW)


def test_a_folder_in_the_way_is_kept(folder):
    (folder / "c").mkdir()
    with pytest.raises(IsADirectoryError), together(folder) as draft:
        for name in "abc":
            (draft / name).write_text("new")
    assert held(folder) == OLD and set(os.listdir(folder)) == {*OLD, "c"}


@pytest.mark.parametrize("failing", range(3))
def test_a_failed_rename_undoes_those_before_it(folder, failing):
    moves = [(folder / "a", folder / "x"), (folder / "b", folder / "a")]
    moves.insert(failing, (folder / "missing", folder / "y"))
    with pytest.raises(FileNotFoundError):
        exchange(moves)
    assert held(folder) == OLD
