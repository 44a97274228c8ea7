"""One reader for each file format, and the tables that choose among them.

A reader only lists what a file holds. Which variable is A, and what to do about E, D and a
sample time, is decided once for all formats.
"""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from coopexp.errors import InputError, listing, suggestion
from coopexp.plants.files import (
    delimited,
    documents,
    excel,
    market,
    matlab,
    matlab_hdf5,
    npz,
    octave,
    run,
)
from coopexp.plants.files.text import encoding_of
from coopexp.plants.files.variables import Variable, Variables

Reader: TypeAlias = Callable[[Path, str | None], Variables]

MAX_BYTES = 2**32

# Files of several variables. What a file begins with counts for more than its suffix.
BY_CONTENT: dict[str, Reader] = {
    r"MATLAB.{118}(\x00\x02IM|\x02\x00MI)": matlab_hdf5.read,
    r"MATLAB.{118}(\x00\x01IM|\x01\x00MI)": matlab.read,
    r"(.*[\r\n])?\s*[#%] *name: *\w+\s+[#%] *type:": octave.read,
}
BY_SUFFIX: dict[str, Reader] = {
    ".mat": matlab.read,
    ".npz": npz.read,
    ".xlsx": excel.read,
    ".xlsm": excel.read,
    ".json": documents.read_json,
    ".yaml": documents.read_yaml,
    ".yml": documents.read_yaml,
    ".parquet": run.read,
}
# Files of one matrix. Any other is delimited text, and model.A is the matrix A of a set.
ONE_MATRIX: dict[str, Callable[[Path], Any]] = {
    ".mtx": market.read,
    ".mm": market.read,
    ".npy": npz.read_array,
}
SUFFIXES = (*BY_SUFFIX, *ONE_MATRIX, *delimited.SUFFIXES)
MEMBER = re.compile(r"(?P<set>(.*[._ -])?)[a-e](_?[cd])?", re.IGNORECASE)
# Files that are no plant's, or that another program must convert first.
FOREIGN = {
    r"Octave-1-|\x1f|.HDF": "Unpack it, or save it from Octave or MATLAB with save -v7.",
    r"version https://git-lfs": "It is a Git LFS pointer. Fetch the file with git lfs pull.",
    r"(.*[\r\n])?\s*(function +)?mpc\b": "For a MATPOWER case, use plant=grid.",
}


def load(path: Path, mark: str | None = None) -> Variables:
    """The variables of a file, or of a set of files. `mark` is the decimal mark, if known."""
    if path.is_dir():
        return _folder(path, mark)
    if not path.exists():
        files = _files(path.parent) if path.parent.is_dir() else []
        if members := [f for f in files if _set_of(f) in (f"{path.name}.", f"{path.name}_")]:
            return _members(members, mark)
        hint = suggestion(path.name, [f.name for f in files]) if files else "Check plant.path."
        raise InputError(f"There is no such file or folder. {hint}")
    reader = _reader(path)
    if reader and (len(found := reader(path, mark)) != 1 or _set_of(path) is None):
        return found
    if (prefix := _set_of(path)) is not None:
        return _members([f for f in _files(path.parent) if _set_of(f) in (prefix, None)], mark)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"Its format is not known. Save it as one of {', '.join(SUFFIXES)}.")
    return _members([path], mark)


def _folder(folder: Path, mark: str | None) -> Variables:
    if (folder / run.FILE).is_file():
        return run.read(folder / run.FILE, mark)
    files = _files(folder)
    whole = [file for file in files if file.suffix.lower() in BY_SUFFIX]
    if not files:
        raise InputError("It holds no matrix files. Save one for each matrix: A.csv, B.csv, C.csv.")
    if not whole or any(_set_of(file) is not None for file in files):
        return _members(files, mark)
    if len(whole) > 1:
        raise InputError(f"It holds {listing(f.name for f in whole)}. Name one in plant.path.")
    return load(whole[0], mark)


def _files(folder: Path) -> list[Path]:
    """The files that may hold matrices, without those that editors and macOS leave behind."""
    return [
        file
        for file in sorted(folder.iterdir())
        if file.suffix.lower() in SUFFIXES
        or re.fullmatch(r".+\.[A-E]|.+\.[abe]", file.name)
        or (file.suffix in (".c", ".d") and file.with_suffix(".a").exists())
        if not file.name.startswith((".", "~$")) and not file.is_dir()
    ]


def _name(file: Path) -> str:
    return file.stem if file.suffix.lower() in SUFFIXES else file.name


def _set_of(file: Path) -> str | None:
    """What the names of a set share: 'rail.' for rail.A, '' for A.csv, None for notes.txt."""
    match = MEMBER.fullmatch(_name(file))
    return match["set"] if match else None


def _members(files: list[Path], mark: str | None) -> Variables:
    """One variable for each file, which keeps its suffix only to tell A.csv from A.mtx."""
    texts = [f for f in files if f.suffix.lower() in delimited.SUFFIXES and _set_of(f) is not None]

    def matrix(file: Path) -> Any:
        if reader := _reader(file):
            if len(found := reader(file, mark)) != 1:
                raise InputError(f"{file.name} must hold one matrix. Or name it in plant.path.")
            return found.popitem()[1].value
        if _head(file).lstrip().lower().startswith("%%matrixmarket"):
            return market.read(file)
        if single := ONE_MATRIX.get(file.suffix.lower()):
            return single(file)
        return delimited.read(file, mark, lambda: (other for other in texts if other != file))

    times = Counter(map(_name, files))
    return {
        _name(file) if times[_name(file)] == 1 else file.name: Variable(
            functools.partial(matrix, file)
        )
        for file in files
    }


def _reader(file: Path) -> Reader | None:
    head = _head(file)
    for pattern, reader in BY_CONTENT.items():
        if re.match(pattern, head, re.DOTALL):
            return reader
    for pattern, advice in FOREIGN.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{file.name} is in no format of plant=file. {advice}")
    return BY_SUFFIX.get(file.suffix.lower())


def _head(file: Path) -> str:
    if not file.is_file():
        raise InputError(f"{file.name} is not a regular file. Check plant.path.")
    if not 0 < (size := file.stat().st_size) <= MAX_BYTES:
        fault = f"has {size:,} bytes, and the limit is {MAX_BYTES:,}" if size else "is empty"
        raise InputError(f"{file.name} {fault}. Save the plant again, by itself.")
    with file.open("rb") as stream:
        data = stream.read(1024)
    encoding = "ascii" if data.startswith(b"MATLAB") else encoding_of(data)
    return data.decode(encoding, errors="replace").removeprefix("\ufeff")
