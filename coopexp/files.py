"""Writing files so that none is ever seen half written."""

from __future__ import annotations

import errno
import io
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from coopexp import exchange

# Other hosts may share the folder, and only this one's processes can be asked whether they live.
DRAFT = f".coopexp.{socket.gethostname()}."


@contextmanager
def together(folder: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """An empty folder to write in. If the block ends well, its files move into `folder`.

    Those named `stale` go in the same step. Even after `kill -9`, `folder` has all of the old
    files or all of the new, and the next write to it removes the draft.
    """
    folder.mkdir(parents=True, exist_ok=True)
    _remove_dead_drafts(folder)
    draft = Path(tempfile.mkdtemp(".part", f"{DRAFT}{os.getpid()}.", folder))
    try:
        (new := draft / "new").mkdir()
        yield new
        names = sorted(file.relative_to(new) for file in new.rglob("*") if not file.is_dir())
        replaced = {folder / name for name in (*names, *map(Path, stale))}
        old = [path for path in replaced if os.path.lexists(path)]
        for path in old:
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
        for parent in {name.parent for name in names}:
            (folder / parent).mkdir(parents=True, exist_ok=True)
        moves = [(new / name, folder / name) for name in names]
        if len(moves) == 1 and set(old) <= {moves[0][1]}:
            os.replace(*moves[0])
        else:  # The old go first, so that not even a stop of the machine mixes old and new.
            _exchange([(path, draft / str(k)) for k, path in enumerate(old)] + moves, draft)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _exchange(moves: list[tuple[Path, Path]], draft: Path) -> None:
    (plan := draft / "plan.json").write_text(json.dumps(moves, default=str), encoding="ascii")
    command = [sys.executable, "-I", "-S", exchange.__file__, str(plan)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as mover:
        try:
            fault = mover.communicate()[0]
        finally:
            mover.wait()  # After Ctrl-C too: it needs the draft.
    if mover.returncode:
        raise OSError(*json.loads(fault)) if fault else OSError("Moving the files was stopped")


def _remove_dead_drafts(folder: Path) -> None:
    pattern = re.compile(re.escape(DRAFT) + r"(\d{1,9})\.\w+\.part")
    with suppress(OSError):  # A folder may be writable and not readable.
        for match in filter(None, map(pattern.fullmatch, os.listdir(folder))):
            if _has_ended(int(match[1])):
                shutil.rmtree(folder / match[0], ignore_errors=True)


def _has_ended(process: int) -> bool:
    try:
        if os.name == "posix":  # Elsewhere, signal 0 is not a mere question.
            os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which becomes `path` if the block ends well."""
    with together(path.parent) as draft:
        yield draft / path.name


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file, whole or not at all."""
    with atomic(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    """Write a text file, whole or not at all."""
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON, whole or not at all."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def inert(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula, unless a ' comes first."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def escape_output() -> None:
    """Let this process print any text: not every terminal has γ."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
