from pathlib import Path

import pytest

import coopexp as cx
from coopexp.export.c.folder import write_sources

OLD = {"coop_a.c": "int a;\n", "coop_b.c": "int b;\n\nint c;\n", "replay.c": "int old;\n"}
NEW = {"coop_a.c": "int d;\n", "coop_e.c": "int e;\n", "replay.c": "int new;\n"}


def held(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_only_unchanged_stale_sources_are_removed(tmp_path, caplog):
    write_sources(OLD | {"coop_edited.c": "int f;\n"}, tmp_path)
    stale, edited = tmp_path / "coop_b.c", tmp_path / "coop_edited.c"
    edited.write_bytes(edited.read_bytes().replace(b"int f", b"long f"))
    for name in ("main.c", "coop_copy.c"):
        (tmp_path / name).write_bytes(stale.read_bytes())
    (tmp_path / "coop_mine.c").write_bytes(b"/* \xe9 */\n")
    stale.write_bytes(stale.read_bytes().replace(b"\n", b"\r\n"))
    mine = {name: data for name, data in held(tmp_path).items() if name not in OLD}
    assert write_sources(NEW, tmp_path) == ["coop_b.c"]
    assert set(held(tmp_path)) == {*NEW, *mine} and held(tmp_path).items() > mine.items()
    assert "kept: coop_copy.c, coop_edited.c." in caplog.text


@pytest.mark.parametrize("name", ["replay.c", "coop_e.c"])
def test_a_file_of_the_user_is_not_overwritten(tmp_path, name):
    write_sources(OLD, tmp_path)
    with (tmp_path / name).open("a") as file:
        file.write("int mine;\n")
    before = held(tmp_path)
    with pytest.raises(cx.InputError, match=name):
        write_sources(NEW, tmp_path)
    assert held(tmp_path) == before


def test_an_interrupted_export_leaves_the_earlier_one(tmp_path, monkeypatch):
    write_sources(OLD, tmp_path)
    before, real, left = held(tmp_path), Path.write_bytes, iter(range(2, -99, -1))

    def failing(*arguments):
        if next(left) == 0:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(Path, "write_bytes", failing)
    with pytest.raises(KeyboardInterrupt):
        write_sources(NEW, tmp_path)
    assert held(tmp_path) == before
