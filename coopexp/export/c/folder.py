"""Putting sources into a folder that may hold an earlier export, and the user's own files."""

from __future__ import annotations

import hashlib
import logging
import os
from pathlib import Path

from coopexp.errors import InputError, listing
from coopexp.files import together

log = logging.getLogger(__name__)

SEAL = "/* coopexp replaces this file only while it is unchanged: {} */\n"


def write_sources(files: dict[str, str], folder: Path) -> list[str]:
    """Replace the export in a folder, whole or not at all. Returns the stale files removed.

    A file's last line is a digest of its name and its text. One that does not match is the
    user's, and is neither overwritten nor removed.
    """
    there = sorted({*folder.glob("coop_*.[ch]"), *(folder / name for name in files)})
    there = [path for path in there if os.path.lexists(path)]
    ours = {path.name for path in there if _unchanged(path)}
    theirs = [path for path in there if path.name not in ours]
    if in_the_way := [path.name for path in theirs if path.name in files]:
        raise InputError(
            f"The export would overwrite your own or edited files in {folder}: "
            f"{listing(in_the_way)}. Move or delete them, or choose another folder."
        )
    with together(folder, stale=ours) as draft:
        for name, text in files.items():
            (draft / name).write_bytes(_sealed(name, text).encode("ascii"))
    if kept := [path.name for path in theirs if SEAL[:30] in _text(path)]:
        log.warning(
            f"These files in {folder} are from an earlier export, but were edited or renamed, so "
            f"they are kept: {listing(kept)}. Move them away if they break the build."
        )
    return sorted(ours - set(files))


def _sealed(name: str, text: str) -> str:
    return f"{text}\n{SEAL.format(hashlib.sha256(f'{name} {text}'.encode()).hexdigest()[:16])}"


def _unchanged(path: Path) -> bool:
    text = _text(path)
    return text.isascii() and text == _sealed(path.name, text[:-1].rpartition("\n\n")[0] + "\n")


def _text(path: Path) -> str:
    """With plain line ends, since version control may have changed them."""
    return path.read_text(encoding="latin-1") if path.is_file() else ""
