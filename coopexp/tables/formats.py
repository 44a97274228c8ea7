"""Which reader a file needs. What it begins with counts for more than its suffix."""

from __future__ import annotations

import re
from pathlib import Path

from coopexp.errors import InputError
from coopexp.tables import delimited, matlab, sheets, typed
from coopexp.tables.archives import unpacker_of
from coopexp.tables.header import Known
from coopexp.tables.table import Table
from coopexp.tables.text import first_bytes

# Files that another program must convert first.
FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb"Octave-1-|\x89HDF": "HDF5, or Octave's binary format. Save it as CSV, or with save -v7",
    rb"TDSm|ARROW1|SQLite|\x80[\x02-\x05]|\x89PNG|%PDF": "in no known format. Save it as CSV",
    rb"\x1f\x8b|\x1f\x9d|\x28\xb5\x2f\xfd|7z\xbc|Rar!|(?s:.{257})ustar[ \0]": (
        "packed in a way that is not read. Unpack it"
    ),
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
}


def head_of(path: Path) -> bytes:
    """The first bytes of a file, which is refused if they show a foreign format."""
    head = first_bytes(path, 1024)
    for magic, remedy in FOREIGN.items():
        if re.match(magic, head):
            raise InputError(f"{path.name} is {remedy}.")
    return head


def read(path: Path, known: Known, mark: str | None, sheet: str | None) -> Table:
    """The table in a file. `known` finds its header, and `mark` is the decimal one, if given."""
    head = head_of(path)
    if head.startswith((b"PAR1", b"PK\x03\x04", b"MATLAB 5", b"MATLAB 7")) and unpacker_of(path):
        raise InputError(f"{path.name} is packed, and only text is read that way. Unpack it.")
    if head.startswith(b"PAR1"):
        return typed.read_parquet(path)
    if head.startswith(b"PK\x03\x04"):
        return sheets.read(path, known, sheet)
    if matlab.MAGIC.match(head) or path.suffix.lower() == ".mat":
        return typed.from_variables(path.name, matlab.read(path))
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path.name} is a NumPy array, which has no names. Save it as CSV.")
    return delimited.read(path, known, mark)
