"""Files that are packed: with gzip, bzip2 or xz, or alone in a zip archive."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from coopexp.errors import InputError, listing

PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}


def unpacker_of(path: Path) -> Callable[[Any], Any] | None:
    """What unpacks the open file, if it is packed. A workbook or NumPy archive is not."""
    with path.open("rb") as file:
        head = file.read(10)
    if not head.startswith(b"PK\x03\x04"):
        return next((kind.open for magic, kind in PACKERS.items() if re.match(magic, head)), None)
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return None  # Its reader says how it is damaged.
    if any(name.startswith("xl/") or name.endswith(".npy") for name in names):
        return None
    if "content.xml" in names:
        raise InputError(f"{path.name} is an OpenDocument file. Save it as .xlsx or CSV.")
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(
            f"{path.name} holds {listing(names) or 'nothing'}. Unpack it, and name one."
        )
    return lambda file: zipfile.ZipFile(file).open(names[0])
